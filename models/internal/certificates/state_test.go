package certificates

import (
	"fmt"
	"reflect"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const day = 24 * time.Hour

var start = storage.TimeOf(time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC))

func issuance(fingerprint string, from storage.Time, life time.Duration) formats.Fact {
	return formats.Fact{Kind: formats.CertIssued, Details: formats.Details{
		Domains:     []string{"example.com"},
		Fingerprint: fingerprint,
		IssuedAt:    from.Std(),
		ExpiresAt:   from.Add(life).Std(),
	}}
}

func issued(life time.Duration) Certificate {
	return Issue(Certificate{}, issuance("current", start, life), start)
}

func TestStateAfterAFact(t *testing.T) {
	for _, c := range []struct {
		from        CertState
		kind        string
		fingerprint string
		want        CertState
	}{
		{CertPending, formats.CertValidated, "", CertPending},
		{CertPending, formats.CertValidationFailed, "", CertFailed},
		{CertPending, formats.CertCancelled, "", CertCancelled},
		{CertFailed, formats.CertRequested, "", CertPending},
		{CertFailed, formats.CertCAMessage, "", CertFailed},
		{CertActive, formats.CertRenewalFailed, "", CertActive},
		{CertExpiring, formats.CertCancelled, "", CertExpiring},
		{CertExpired, formats.CertRequested, "", CertExpired},
		{CertActive, formats.CertRevoked, "", CertRevoked},
		{CertActive, formats.CertRevoked, "current", CertRevoked},
		{CertActive, formats.CertRevoked, "replaced", CertActive},
		{CertRevoked, formats.CertRequested, "", CertRevoked},
	} {
		record := Certificate{State: c.from, Fingerprint: "current"}
		fact := formats.Fact{Kind: c.kind, Details: formats.Details{Fingerprint: c.fingerprint}}
		if got, ignored := Apply(record, fact, start); got.State != c.want || ignored != "" {
			t.Errorf("%s, then %s %s: %s %s; want %s", c.from, c.kind, c.fingerprint, got.State, ignored, c.want)
		}
	}
}

func TestNewerThan(t *testing.T) {
	current := issued(90 * day)
	withoutChain := current
	withoutChain.Fingerprint = ""
	for _, c := range []struct {
		name   string
		record Certificate
		fact   formats.Fact
		want   bool
	}{
		{"a renewal", current, issuance("next", start.Add(60*day), 90*day), false},
		{"a renewal that expires sooner", current, issuance("next", start.Add(day), 6*day), false},
		{"an older one", current, issuance("last", start.Add(-60*day), 90*day), true},
		{"an older one that expires later", current, issuance("last", start.Add(-day), 365*day), true},
		{"the record's start is only that of its report", withoutChain, issuance("next", start.Add(-time.Hour), 91*day), false},
		{"only an earlier expiry", current, formats.Fact{Details: formats.Details{ExpiresAt: start.Add(day).Std()}}, true},
		{"no dates", current, formats.Fact{}, false},
		{"nothing issued yet", Certificate{State: CertPending}, issuance("first", start, day), false},
	} {
		if got := NewerThan(c.record, c.fact); got != c.want {
			t.Errorf("%s: %t", c.name, got)
		}
	}
}

func TestOfTwoIssuancesTheLaterWins(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		life := rapid.Map(rapid.IntRange(1, 400), func(days int) time.Duration { return time.Duration(days) * day })
		gap := time.Duration(rapid.IntRange(1, 10_000).Draw(t, "hours apart")) * time.Hour
		first := issuance("first", start, life.Draw(t, "first life"))
		second := issuance("second", start.Add(gap), life.Draw(t, "second life"))
		now := start.Add(gap)
		if NewerThan(Issue(Certificate{}, first, now), second) || !NewerThan(Issue(Certificate{}, second, now), first) {
			t.Fatal("the order of the reports decides which certificate is current")
		}
	})
}

func TestARepeatedFailureIsIgnoredForAnHour(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		record := issued(90 * day)
		now := start
		raisedAt := map[string]storage.Time{}
		for range rapid.IntRange(1, 50).Draw(t, "reports") {
			now = now.Add(time.Duration(rapid.IntRange(0, 6).Draw(t, "wait")) * 10 * time.Minute)
			reason := rapid.SampledFrom([]string{"dns", "caa", "rate limit"}).Draw(t, "reason")
			remembered := slices.Clone(record.RecentFailures)
			after, ignored := Apply(record, formats.Fact{Kind: formats.CertRenewalFailed, Details: formats.Details{Reason: reason}}, now)
			if !reflect.DeepEqual(record.RecentFailures, remembered) {
				t.Fatal("Apply has changed its argument")
			}
			if repeat := now.Sub(raisedAt[reason]) < time.Hour; repeat != (ignored != "") {
				t.Fatalf("%s, last raised %s ago: ignored is %q", reason, now.Sub(raisedAt[reason]), ignored)
			}
			if ignored == "" {
				raisedAt[reason] = now
			}
			record = after
		}
	})
}

func TestRecentFailuresAreBounded(t *testing.T) {
	record := issued(90 * day)
	for i := range 3 * maxRecentFailures {
		record, _ = Apply(record, formats.Fact{Kind: formats.CertRenewalFailed, Details: formats.Details{Reason: fmt.Sprint(i)}}, start)
	}
	if len(record.RecentFailures) != maxRecentFailures {
		t.Errorf("%d failures are remembered", len(record.RecentFailures))
	}
}
