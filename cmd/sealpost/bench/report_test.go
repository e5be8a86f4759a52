// Package bench measures the real binary with its default settings. Run it with "make bench".
package bench

import (
	"fmt"
	"os"
	"regexp"
	"strconv"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

var table []string

func row(measure, target, format string, args ...any) {
	table = append(table, fmt.Sprintf("| %s | %s | %s |", measure, target, fmt.Sprintf(format, args...)))
}

func TestMain(m *testing.M) {
	status := m.Run()
	if len(table) > 0 {
		fmt.Printf("\n| Measure | Target | Measured |\n|---|---|---|\n%s\n\n", strings.Join(table, "\n"))
	}
	os.Exit(status)
}

func procFile(b *testing.B, p *Process, name string) string {
	b.Helper()
	content, err := os.ReadFile(fmt.Sprintf("/proc/%d/%s", p.PID, name))
	if err != nil {
		b.Skip("this measure needs Linux's /proc")
	}
	return string(content)
}

// megabytes reads VmRSS, the resident memory now, or VmHWM, its peak.
func megabytes(b *testing.B, p *Process, field string) float64 {
	b.Helper()
	kib, err := strconv.ParseFloat(regexp.MustCompile(field + `:\s+(\d+)`).FindStringSubmatch(procFile(b, p, "status"))[1], 64)
	Must(b, err)
	return kib * 1024 / 1e6
}

// tick is the unit of the times in /proc.
const tick = 10 * time.Millisecond

func cpuTime(b *testing.B, p *Process) (total time.Duration) {
	b.Helper()
	for _, field := range strings.Fields(procFile(b, p, "stat"))[13:15] { // user and system
		ticks, err := strconv.Atoi(field)
		Must(b, err)
		total += time.Duration(ticks) * tick
	}
	return total
}

// cpuShare returns the percentage of one core that a process uses from now, for the length of window.
func cpuShare(b *testing.B, p *Process, window time.Duration) float64 {
	b.Helper()
	before := cpuTime(b, p)
	time.Sleep(window)
	return 100 * (cpuTime(b, p) - before).Seconds() / window.Seconds()
}
