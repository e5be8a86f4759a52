package history

import (
	"net/url"
	"path"
	"strings"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// extractID returns the id or name in search input, which may also be a link to a console page.
func extractID(s *storage.Store, typed string) string {
	text := terms.Unwrap(storage.Storable(typed, webhooks.MaxURL))
	link, err := url.Parse(text)
	if err != nil || !strings.HasPrefix(text, s.URL("/")) {
		return text
	}
	if selected := link.Query().Get("selected"); selected != "" {
		return storage.Storable(selected, webhooks.MaxURL)
	}
	return storage.Storable(path.Base(link.Path), webhooks.MaxURL)
}

// eventRowByID returns the row id of the event that has this public id, or whose delivery has it, and otherwise 0. Like
// deliveryByID it searches all accounts, so the caller must check the account.
func eventRowByID(c storage.Conn, id string) (int64, error) {
	ref, ok := ids.Parse(delivery.EventPrefix, id)
	if !ok {
		d, err := deliveryByID(c, id)
		return d.EventID, err
	}
	var row int64
	err := c.Row("SELECT coalesce(max(id), 0) FROM events WHERE id = ? AND nonce = ?", ref.Row, ref.Nonce).Scan(&row)
	return row, err
}

// deliveryByID returns the ID and EventID of the delivery that has this id or UUID, and otherwise the zero value.
func deliveryByID(c storage.Conn, id string) (delivery.Delivery, error) {
	query := c.Bun.NewSelect().Model((*delivery.Delivery)(nil)).Column("id", "event_id")
	if ref, ok := ids.ParseUUID(id); ok {
		// An attempt's UUID encodes its delivery's row id, but has a nonce of its own.
		query.Where("id = ?0 AND (nonce = ?1 OR EXISTS (SELECT 1 FROM attempts WHERE delivery_id = ?0 AND request_headers LIKE ?2))",
			ref.Row, ref.Nonce, "%"+ref.UUID()+"%")
	} else {
		delivery.WhereRef(query, delivery.DeliveryPrefix, id)
	}
	return firstRow[delivery.Delivery](c.Ctx, query)
}
