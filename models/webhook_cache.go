package models

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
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

// groupStamps reads the stamps for all writes of the group in one query, the first time it is called.
func (tx *txn) groupStamps(account int64) ([]stamped, error) {
	if tx.stamps == nil {
		type row struct {
			stamped
			account int64
		}
		among, list := tx.store.db.Among(tx.accounts)
		rows, err := collect(tx.conn, func(r *row) []any { return []any{&r.account, &r.id, &r.stamp} },
			"SELECT account_id, id, stamp FROM webhooks WHERE deleted_at = 0 AND account_id"+among, list)
		if err != nil {
			return nil, err
		}
		tx.stamps = make(map[int64][]stamped, len(tx.accounts))
		for _, r := range rows {
			tx.stamps[r.account] = append(tx.stamps[r.account], r.stamped)
		}
	}
	return tx.stamps[account], nil
}

// webhooksOf returns the live webhooks of one of the group's accounts.
func (tx *txn) webhooksOf(account int64) ([]Webhook, error) {
	stamps, err := tx.groupStamps(account)
	if err != nil {
		return nil, err
	}
	return tx.webhooksByStamp(stamps)
}

// webhookOf is webhookByID for a delivery of one of the group's accounts.
func (tx *txn) webhookOf(d Delivery) (Webhook, bool, error) {
	stamps, err := tx.groupStamps(d.AccountID)
	if err != nil {
		return Webhook{}, false, err
	}
	if i := slices.IndexFunc(stamps, func(s stamped) bool { return s.id == d.WebhookID }); i >= 0 {
		if w, ok := tx.store.webhooks.get(d.WebhookID, stamps[i].stamp); ok {
			return *w, true, nil
		}
	}
	return tx.webhookByID(d.WebhookID)
}

// webhooksByStamp returns the current state of webhooks, as copies.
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
	stamps, err := collect(c, func(s *stamped) []any { return []any{&s.id, &s.stamp} }, "SELECT id, stamp FROM webhooks WHERE id = ?", id)
	if err != nil {
		return Webhook{}, false, err
	}
	found, err := c.webhooksByStamp(stamps)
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
	tx.stamps = nil
	return err
}

// saveState stores a webhook's Health and Lane.
func (tx *txn) saveState(w *Webhook) error {
	w.Stamp = rand.Int64()
	for i, s := range tx.stamps[w.AccountID] {
		if s.id == w.ID {
			tx.stamps[w.AccountID][i].stamp = w.Stamp
		}
	}
	tx.store.webhooks.put(*w)
	_, err := tx.put(`UPDATE webhooks SET stamp = ?, enabled = ?, disabled_reason = ?, disabled_at = ?, consecutive_failures = ?,
		last_error = ?, streak = ?, streak_at = ?, circuit_at = ?, alerted = ?, alerted_at = ?,
		congested = ?, lane_job = ?, lane_at = ?, pace_at = ?, stalled_at = ?, stalled_by = ? WHERE id = ?`,
		w.Stamp, w.Enabled, w.DisabledReason, w.DisabledAt, w.ConsecutiveFailures,
		w.LastError, w.Streak, w.StreakAt, w.CircuitAt, w.Alerted, w.AlertedAt,
		w.Congested, w.LaneJob, w.LaneAt, w.PaceAt, w.StalledAt, w.StalledBy, w.ID)
	return err
}
