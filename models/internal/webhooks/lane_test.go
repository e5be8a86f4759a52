package webhooks

import (
	"testing"
	"time"

	"github.com/sealpost/sealpost/internal/ownfailure"
)

func TestStallBacksOffAndEnds(t *testing.T) {
	stalled := Stall(Lane{LaneJob: 7}, ownfailure.Proxy, start)
	for age, want := range map[time.Duration]time.Duration{
		0:           time.Second,
		time.Minute: 15 * time.Second,
		time.Hour:   30 * time.Second,
	} {
		now := start.Add(age)
		l := Stall(stalled, ownfailure.Network, now)
		if l.PaceAt.Sub(now) != want || l.StalledAt != start || l.StalledBy != ownfailure.Network {
			t.Errorf("after %s: %+v", age, l)
		}
		if ended := EndStall(l); ended != (Lane{LaneJob: 7}) {
			t.Errorf("the end of the stall leaves %+v", ended)
		}
	}
	if paced := (Lane{PaceAt: start}); EndStall(paced) != paced {
		t.Error("a lane that was not stalled has lost its pace")
	}
}
