package certificates

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/internal/formats"
)

func TestAlarmsOverALife(t *testing.T) {
	for days, want := range map[int]string{
		6:   "renewal_overdue 4.5, renewal_overdue 5.5, expired 6",
		30:  "renewal_overdue 22.5, renewal_overdue 27.5, expired 30",
		45:  "expiring 15, renewal_overdue 33.75, renewal_overdue 41.25, expired 45",
		90:  "expiring 60, renewal_overdue 69, renewal_overdue 83, expired 90",
		365: "expiring 335, renewal_overdue 344, renewal_overdue 358, expired 365",
	} {
		record := issued(time.Duration(days) * day)
		var got []string
		for hour := range 24 * (days + 5) {
			var kinds []string
			record, kinds = TakeAlarms(record, start.Add(time.Duration(hour)*time.Hour))
			for _, kind := range kinds {
				got = append(got, fmt.Sprint(strings.TrimPrefix(kind, "certificate."), " ", float64(hour)/24))
			}
		}
		if strings.Join(got, ", ") != want {
			t.Errorf("a life of %d days: %v; want %s", days, got, want)
		}
	}
}

func TestCertificatesThatRaiseNoWarning(t *testing.T) {
	late := start.Add(100 * day)
	revoked, _ := Apply(issued(90*day), formats.Fact{Kind: formats.CertRevoked}, start)
	for name, c := range map[string]struct {
		record Certificate
		want   []string
	}{
		"revoked":          {revoked, nil},
		"of unknown life":  {Issue(Certificate{}, formats.Fact{Kind: formats.CertIssued}, start), nil},
		"reported expired": {Issue(Certificate{}, issuance("old", start, 90*day), late), []string{formats.CertExpired}},
	} {
		if _, got := TakeAlarms(c.record, late); !slices.Equal(got, c.want) {
			t.Errorf("%s: %v", name, got)
		}
	}
}

// The sweep may come at any time, twice at once, or after a long downtime.
func TestEachAlarmFiresOnceWheneverTheSweepComes(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		lifeHours := rapid.IntRange(1, 400*24).Draw(t, "life in hours")
		record := issued(time.Duration(lifeHours) * time.Hour)
		sweeps := append(rapid.SliceOf(rapid.IntRange(0, 2*lifeHours)).Draw(t, "sweeps"), lifeHours)
		slices.Sort(sweeps)
		fired := map[string]int{}
		for _, hour := range sweeps {
			now := start.Add(time.Duration(hour) * time.Hour)
			var kinds []string
			record, kinds = TakeAlarms(record, now)
			for _, kind := range kinds {
				fired[kind]++
			}
			if expired := hour >= lifeHours; expired != (record.State == CertExpired) || expired && slices.Contains(kinds, formats.CertRenewalOverdue) {
				t.Fatalf("after %d hours it is %s, and raises %v", hour, record.State, kinds)
			}
			if _, again := TakeAlarms(record, now); len(again) > 0 {
				t.Fatalf("a second sweep raises %v", again)
			}
		}
		if fired[formats.CertExpired] != 1 || fired[formats.CertExpiring] > 1 || fired[formats.CertRenewalOverdue] > 2 {
			t.Fatalf("raised %v", fired)
		}
	})
}
