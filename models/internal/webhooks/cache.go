package webhooks

import (
	"context"
	"encoding/json"
	"fmt"
	"sync"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// webhookCache saves decoding and decrypting a webhook for every event. It needs no invalidation, because each use first
// reads the row's version, which is the column stamp. Versions are random, so an entry that is outdated, or that is from a
// rolled-back transaction, never matches.
type webhookCache struct {
	mu      sync.RWMutex
	entries map[int64]*Webhook // never changed once stored
}

func cacheOf(s *storage.Store) *webhookCache { return storage.PerStore[webhookCache](s) }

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
	w.Paused = false // it changes without a new version
	c.entries[w.ID] = &w
}

// version identifies one state of a webhook's row.
type version struct{ id, stamp int64 }

func versionFields(s *version) []any { return []any{&s.id, &s.stamp} }

// atVersions returns copies of the webhooks, from the cache where it has them.
func atVersions(c storage.Conn, versions []version) ([]Webhook, error) {
	found := make([]Webhook, 0, len(versions))
	var missing []int64
	for _, s := range versions {
		if w, ok := cacheOf(c.Store).get(s.id, s.stamp); ok {
			found = append(found, *w)
		} else {
			missing = append(missing, s.id)
		}
	}
	if len(missing) == 0 {
		return found, nil
	}
	var loaded []Webhook
	if err := c.Bun.NewSelect().Model(&loaded).Where("id IN (?)", bun.List(missing)).Scan(c.Ctx); err != nil {
		return nil, err
	}
	if err := unseal(c, loaded); err != nil {
		return nil, err
	}
	for _, w := range loaded {
		cacheOf(c.Store).put(w)
	}
	return append(found, loaded...), nil
}

// AtVersion returns a webhook whose Stamp and PausedSQL have just been read. The result is shared: do not change it. If the
// webhook has been removed since, it is the zero value, which is not active.
func AtVersion(c storage.Conn, id, stamp int64, paused bool) (*Webhook, error) {
	if w, cached := cacheOf(c.Store).get(id, stamp); cached && !paused {
		return w, nil
	}
	w, _, err := ByID(c, id)
	w.Paused = paused
	return &w, err
}

// ByID leaves Paused false. It returns false if the row no longer exists.
func ByID(c storage.Conn, id int64) (Webhook, bool, error) {
	versions, err := storage.Collect(c, versionFields, "SELECT id, stamp FROM webhooks WHERE id = ?", id)
	if err != nil {
		return Webhook{}, false, err
	}
	found, err := atVersions(c, versions)
	if err != nil || len(found) == 0 {
		return Webhook{}, false, err
	}
	return found[0], true, nil
}

// unseal decrypts the secrets, and parses the filter and the template.
func unseal(c storage.Conn, all []Webhook) error {
	for i := range all {
		w := &all[i]
		plain, err := c.Open(w.UID, w.Sealed)
		if err == nil {
			err = json.Unmarshal(plain, &w.secrets)
		}
		if err != nil {
			return fmt.Errorf("open the secrets of webhook %s: %w", w.UID, err)
		}
		if err := w.parseFilterAndTemplate(); err != nil {
			return fmt.Errorf("read webhook %s: %w", w.UID, err)
		}
	}
	return nil
}

// WebhookStamps returns the current Stamp of those of the webhooks that exist, by id.
func (s *Store) WebhookStamps(ctx context.Context, ids []int64) (map[int64]int64, error) {
	inList, list := s.core.DB.InList(ids)
	rows, err := storage.Collect(s.core.Reader(ctx), versionFields, "SELECT id, stamp FROM webhooks WHERE id"+inList, list)
	stamps := make(map[int64]int64, len(rows))
	for _, row := range rows {
		stamps[row.id] = row.stamp
	}
	return stamps, err
}
