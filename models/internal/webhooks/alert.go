package webhooks

import (
	"time"

	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// alertGap is the least time from an AlertFailing or AlertDisabled to the next AlertFailing. It limits the alerts about a
// flapping receiver.
const alertGap = time.Hour

// chooseAlert returns the kind of alert to send, or "". h already includes the outcome.
func chooseAlert(h Health, o Outcome) string {
	switch {
	case !h.Enabled:
		return notify.AlertDisabled
	case o.Succeeded && h.Alerted:
		return notify.AlertRecovered
	case o.Final && !h.Alerted && o.At.Sub(h.AlertedAt) >= alertGap:
		return notify.AlertFailing
	}
	return ""
}

func recordAlert(h Health, kind string, now storage.Time) Health {
	switch kind {
	case notify.AlertFailing, notify.AlertDisabled:
		h.Alerted = true
		h.AlertedAt = now
	case notify.AlertRecovered:
		h.Alerted = false
	}
	return h
}
