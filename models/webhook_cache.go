package models

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"sync"

	"github.com/uptrace/bun"
)

// webhookCache spares the delivery path from decoding and decrypting a webhook for every event.
// It is never trusted on its own: each use first reads the row's stamp. Stamps are random, so an
// entry from another node's past, or from a transaction that rolled back, can only miss.
type webhookCache struct {
	mu      sync.RWMutex
	entries map[int64]*Webhook // never changed once stored
}

const maxCachedWebhooks = 20_000

func (c *webhookCache) get(id, stamp int64) (*Webhook, bool) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	w, ok := c.entries[id]
	return w, ok && w.Stamp == stamp
}

func (c *webhookCache) put(w Webhook) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.entries == nil || len(c.entries) >= maxCachedWebhooks {
		c.entries = map[int64]*Webhook{}
	}
	c.entries[w.ID] = &w
}

type stamped struct{ id, stamp int64 }

// webhooksWhere returns the current state of the matching webhooks, as copies.
func (c conn) webhooksWhere(where string, args ...any) ([]Webhook, error) {
	stamps, err := collect(c, func(s *stamped) []any { return []any{&s.id, &s.stamp} }, "SELECT id, stamp FROM webhooks WHERE "+where, args...)
	if err != nil {
		return nil, err
	}
	return c.webhooksByStamp(stamps)
}

func (c conn) webhooksByStamp(stamps []stamped) ([]Webhook, error) {
	found := make([]Webhook, 0, len(stamps))
	var missing []int64
	for _, s := range stamps {
		if w, ok := c.store.webhooks.get(s.id, s.stamp); ok {
			found = append(found, *w)
		} else {
			missing = append(missing, s.id)
		}
	}
	if len(missing) == 0 {
		return found, nil
	}
	var loaded []Webhook
	if err := c.bun.NewSelect().Model(&loaded).Where("id IN (?)", bun.List(missing)).Scan(c.ctx); err != nil {
		return nil, err
	}
	if err := c.store.unseal(loaded); err != nil {
		return nil, err
	}
	for _, w := range loaded {
		c.store.webhooks.put(w)
	}
	return append(found, loaded...), nil
}

// webhookByID returns false when the webhook is gone for good, with its account or its history.
func (c conn) webhookByID(id int64) (Webhook, bool, error) {
	found, err := c.webhooksWhere("id = ?", id)
	if len(found) == 0 {
		return Webhook{}, false, err
	}
	return found[0], true, nil
}

func (s *Store) unseal(webhooks []Webhook) error {
	for i := range webhooks {
		w := &webhooks[i]
		plain, err := s.dataKey.Open(w.UID, w.Sealed)
		if err == nil {
			err = json.Unmarshal(plain, &w.secrets)
		}
		if err != nil {
			return fmt.Errorf("open the secrets of webhook %s: %w", w.UID, err)
		}
	}
	return nil
}

// saveWebhook stores a new or changed webhook whole.
func (tx *txn) saveWebhook(w *Webhook) error {
	plain, err := json.Marshal(w.secrets)
	if err != nil {
		return err
	}
	w.Sealed, w.Stamp, w.UpdatedAt = tx.store.dataKey.Seal(w.UID, plain), rand.Int64(), tx.now
	if w.ID == 0 {
		err = tx.insert(w)
	} else {
		err = tx.update(w)
	}
	tx.store.webhooks.put(*w)
	return err
}

// saveState stores a webhook's Health and Lane.
func (tx *txn) saveState(w *Webhook) error {
	w.Stamp = rand.Int64()
	tx.store.webhooks.put(*w)
	return tx.exec(`UPDATE webhooks SET stamp = ?, enabled = ?, disabled_reason = ?, disabled_at = ?, consecutive_failures = ?,
		last_error = ?, streak = ?, streak_at = ?, circuit_at = ?, alerted = ?, alerted_at = ?,
		congested = ?, lane_job = ?, lane_at = ?, pace_at = ? WHERE id = ?`,
		w.Stamp, w.Enabled, w.DisabledReason, w.DisabledAt, w.ConsecutiveFailures,
		w.LastError, w.Streak, w.StreakAt, w.CircuitAt, w.Alerted, w.AlertedAt,
		w.Congested, w.LaneJob, w.LaneAt, w.PaceAt, w.ID)
}
