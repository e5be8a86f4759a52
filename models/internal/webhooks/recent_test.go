package webhooks

import (
	"slices"
	"testing"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

func TestWhenAWebhookIsUnstable(t *testing.T) {
	for name, c := range map[string]struct {
		hours [][2]int64 // succeeded and failed
		want  bool
	}{
		"no attempts":             {nil, false},
		"a quarter fails":         {[][2]int64{{3, 1}}, true},
		"one failure in many":     {[][2]int64{{99, 1}}, false},
		"fine for a little while": {[][2]int64{{0, 50}, {19, 0}}, true},
		"fixed":                   {[][2]int64{{0, 50}, {10, 0}, {10, 0}}, false},
		"failing again":           {[][2]int64{{0, 50}, {20, 0}, {5, 1}}, true},
	} {
		var r Recent
		for i, hour := range c.hours {
			r = AddHour(r, storage.Time(i+1), hour[0], hour[1])
		}
		if r.Unstable() != c.want {
			t.Errorf("%s: %+v", name, r)
		}
	}
}

func TestWorstFirst(t *testing.T) {
	now := storage.Time(0).Add(1000 * time.Hour)
	ago := func(hours int) storage.Time { return now.Add(-time.Duration(hours) * time.Hour) }
	want := []Webhook{
		{Description: "disabled yesterday", Health: Health{DisabledAt: ago(20), FailingSince: ago(30)}},
		{Description: "failing for an hour", Health: Health{Enabled: true, ConsecutiveFailures: 2, FailingSince: ago(1)}, Recent: Recent{Attempts: 9, Failed: 1}},
		{Description: "fails half", Health: Health{Enabled: true}, Recent: Recent{Attempts: 4, Failed: 2}},
		{Description: "one failure", Health: Health{Enabled: true, FailingSince: now}, Recent: Recent{Attempts: 100, Failed: 1}},
		{Description: "given up", Health: Health{DisabledAt: ago(900), FailingSince: ago(910)}},
	}
	got := slices.Clone(want)
	slices.Reverse(got)
	slices.SortFunc(got, func(a, b Webhook) int { return WorstFirst(a, b, now) })
	for i := range got {
		if got[i].Description != want[i].Description {
			t.Errorf("place %d: %s", i+1, got[i].Description)
		}
	}
}
