package webhooks

import (
	"context"

	"github.com/dustin/go-humanize/english"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// WebhookLimit is how many webhooks an account has, and how many it may have. A limit that was lowered can be exceeded.
type WebhookLimit struct{ Used, Limit int }

// WebhookLimit returns the account's.
func (t *Tenant) WebhookLimit(ctx context.Context) (WebhookLimit, error) {
	return t.webhookLimit(t.permit.Store.Reader(ctx))
}

func (t *Tenant) webhookLimit(c storage.Conn) (WebhookLimit, error) {
	used, err := selectLive(t.permit, c).Count(c.Ctx)
	limit := c.Store.Config.MaxWebhooks
	if own := t.permit.Account.MaxWebhooks; own.Valid {
		limit = int(own.Int64)
	}
	return WebhookLimit{Used: int(used), Limit: limit}, err
}

// checkLimit returns an error unless the account has room for another webhook, after the planned ones.
func (t *Tenant) checkLimit(c storage.Conn, planned int) error {
	l, err := t.webhookLimit(c)
	l.Used += planned
	switch {
	case err != nil, l.Used < l.Limit:
		return err
	case l.Limit == 0:
		return storage.Errorf(storage.Invalid, "the account has a limit of 0 webhooks, so none can be added")
	case l.Used > l.Limit:
		return storage.Errorf(storage.Invalid, "the account is over its limit of %s; delete %d first", english.Plural(l.Limit, "webhook", ""), l.Used-l.Limit+1)
	}
	return storage.Errorf(storage.Invalid, "the account has reached its limit of %s; delete one first", english.Plural(l.Limit, "webhook", ""))
}
