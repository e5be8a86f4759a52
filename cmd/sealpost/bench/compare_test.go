package bench

import (
	"slices"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// A shared machine's speed drifts within seconds. So two installations are compared in many short turns, each with
// a part of their load, and what counts is the ratio between neighbouring turns. turns is odd, so that there is a median.
const turns, turnsPerLoad = 21, 4

// contender is an installation and its load.
type contender struct {
	load  load
	nodes []*Process
}

func on(l load, nodes ...*Process) contender { return contender{l, nodes} }

// comparison has the results of each turn.
type comparison struct{ subject, base []result }

func takeTurns(b *testing.B, subject, base contender) (c comparison) {
	b.Helper()
	subject.load.events /= turnsPerLoad
	base.load.events /= turnsPerLoad
	runSubject, stopSubject := subject.load.open(b, subject.nodes...)
	defer stopSubject()
	runBase, stopBase := base.load.open(b, base.nodes...)
	defer stopBase()
	for turn := range turns {
		if turn%2 == 0 { // neither always goes first
			c.subject = append(c.subject, runSubject())
			c.base = append(c.base, runBase())
		} else {
			c.base = append(c.base, runBase())
			c.subject = append(c.subject, runSubject())
		}
		if twice := c.subject[turn].duplicates + c.base[turn].duplicates; twice > 0 {
			b.Fatalf("%d deliveries arrived twice", twice)
		}
	}
	return c
}

// row adds a row with the medians of a value.
func (c comparison) row(measure, target, unit, baseName string, value func(result) float64) {
	var subjects, bases, ratios []float64
	for turn := range turns {
		subjects = append(subjects, value(c.subject[turn]))
		bases = append(bases, value(c.base[turn]))
		ratios = append(ratios, subjects[turn]/bases[turn])
	}
	slices.Sort(ratios)
	row(measure, target, "%.1f %s; %.2f times %s %.1f (half of the turns from %.2f to %.2f)",
		median(subjects), unit, median(ratios), baseName, median(bases), ratios[turns/4], ratios[turns*3/4])
}

// rateRows adds rows for the rate and the CPU time.
func (c comparison) rateRows(measure, target, baseName string) {
	c.row(measure, target, "a second", baseName, func(r result) float64 { return r.perSecond })
	c.row("CPU time for each delivery in those turns, with the database's", "none", "µs", baseName,
		func(r result) float64 { return float64(r.cpu.Microseconds()) })
}
