package webhooks

import (
	"time"

	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// alertGap is the least time from one alert of trouble to the next notify.AlertFailing. It keeps a receiver
// that flaps from raising a storm.
const alertGap = time.Hour

// chooseAlert takes the health that already counts the outcome. It returns "" if there is no news.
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

func noteAlert(h Health, kind string, now storage.Time) Health {
	switch kind {
	case notify.AlertFailing, notify.AlertDisabled:
		h.Alerted = true
		h.AlertedAt = now
	case notify.AlertRecovered:
		h.Alerted = false
	}
	return h
}
