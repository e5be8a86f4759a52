package webhooks

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// How long the old secret goes on signing after a rotation, in seconds.
const (
	defaultOverlap = 24 * 60 * 60
	maxOverlap     = 30 * defaultOverlap
)

// RotateInput describes a new secret.
type RotateInput struct {
	Secret         *string `json:"secret,omitempty" doc:"Generated when absent"`
	OverlapSeconds *int    `json:"overlap_seconds,omitempty" minimum:"0" maximum:"2592000" doc:"How long the old secret signs too; a day by default. Only the standard and svix formats, and an own format with a separator, can carry two signatures"`
	// Before is optional: see storage.ErrChanged.
	Before *Webhook `json:"-"`
}

// RotateSecret replaces the secret and returns the new one. With ed25519 that is "".
func (t *Tenant) RotateSecret(ctx context.Context, id string, in RotateInput) (w Webhook, secret string, err error) {
	err = Change(ctx, t.permit, id, func(tx *storage.Tx, old Webhook) error {
		if in.Before != nil && in.Before.UpdatedAt != old.UpdatedAt {
			return storage.ErrChanged
		}
		var p storage.Problems
		seconds := p.Between("overlap_seconds", storage.ValueOr(in.OverlapSeconds, defaultOverlap), 0, maxOverlap)
		overlap := time.Duration(seconds) * time.Second
		w = old
		applySecret(&p, &w, old.Signing(), new(storage.ValueOr(in.Secret, old.Signing().newSecret())))
		if err := p.Err(); err != nil {
			return err
		}
		if w.Wire().Overlaps && overlap > 0 && w.secrets.Secret != old.secrets.Secret {
			w.secrets.Previous = old.secrets.Secret
			w.OverlapUntil = tx.Now.Add(overlap)
		}
		if overlap == 0 {
			w.secrets.Previous = ""
			w.OverlapUntil = 0
		}
		if err := save(tx, &w); err != nil {
			return err
		}
		return Audit(tx, *t.permit.Caller, w, "webhook.secret_rotated", w.URL)
	})
	return w, w.sharedSecret(), err
}
