package webhooks

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"

	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// OfferInbox returns the URL of a test inbox for a webhook's form, and stores nothing. The inbox is
// made when a webhook is saved with that URL, so a form that is cancelled leaves nothing behind.
func (t *Tenant) OfferInbox(ctx context.Context) (url string, err error) {
	c := t.permit.Store.Reader(ctx)
	settings, err := settings.Load(c)
	if err != nil {
		return "", err
	}
	inbox, err := spareInbox(t.permit, c)
	return inbox.ShownURL(settings), err
}

// SpareInbox returns an unused inbox that responds with 200. It creates one if there is none.
func (t *Tenant) SpareInbox(ctx context.Context) (inbox Inbox, err error) {
	err = t.permit.Manage(ctx, func(tx *storage.Tx) (err error) {
		inbox, err = spareInbox(t.permit, tx.Conn)
		if err != nil || inbox.ID != 0 {
			return err
		}
		return insertInbox(t.permit, tx, &inbox)
	})
	return inbox, err
}

// spareInbox returns an unused stored inbox, or else the account's next one, whose ID is 0.
func spareInbox(permit accounts.Permit, c storage.Conn) (Inbox, error) {
	var unused []Inbox
	err := permit.Select(c, &unused).Where("status = ?", http.StatusOK).Limit(1).
		Where("NOT EXISTS (SELECT 1 FROM inbox_requests WHERE inbox_id = inbox.id)").
		Where("? || uid NOT IN (?)", inboxURL, selectLive(permit, c).Column("url")).
		Where("? || uid NOT IN (?)", plainInboxURL, selectLive(permit, c).Column("url")).Scan(c.Ctx)
	if err != nil {
		return Inbox{}, err
	}
	if len(unused) > 0 {
		return unused[0], nil
	}
	return nextInbox(permit, c)
}

// nextInbox returns the inbox that the account would get next. Its id is derived from the account, so a form can offer it
// before it is stored. The id need not be secret, since no other account can use it.
func nextInbox(permit accounts.Permit, c storage.Conn) (Inbox, error) {
	var inboxIDs, urls []string
	if err := permit.Select(c, (*Inbox)(nil)).Column("uid").Scan(c.Ctx, &inboxIDs); err != nil {
		return Inbox{}, err
	}
	if len(inboxIDs) >= MaxInboxes {
		return Inbox{}, storage.InvalidField("url", "the account has reached its limit of %d test inboxes; use or delete one of those", MaxInboxes)
	}
	// Earlier URLs count too, or the history of a deleted inbox would read as that of the new one.
	earlier := c.Bun.NewSelect().Model((*WebhookRevision)(nil)).Column("url").Where("webhook_id IN (?)", permit.Select(c, (*Webhook)(nil)).Column("id"))
	if err := c.Bun.NewRaw("? UNION ?", selectLive(permit, c).Column("url"), earlier).Scan(c.Ctx, &urls); err != nil {
		return Inbox{}, err
	}
	for n := 0; ; n++ {
		sum := sha256.Sum256(fmt.Append(nil, permit.Account.ID, permit.Account.CreatedAt, n))
		inbox := Inbox{UID: fmt.Sprintf("inb_%.10x", sum), AccountID: permit.Account.ID, Status: http.StatusOK}
		if !slices.Contains(inboxIDs, inbox.UID) && !slices.ContainsFunc(urls, inbox.Receives) {
			return inbox, nil
		}
	}
}

// ensureInbox checks that the account has the inbox, and makes it if it is the one on offer.
func ensureInbox(permit accounts.Permit, tx *storage.Tx, id string) error {
	_, err := findInbox(permit, tx.Conn, id)
	if !storage.Is(err, storage.NotFound) {
		return err
	}
	inbox, err := nextInbox(permit, tx.Conn)
	if err != nil {
		return err
	}
	if inbox.UID != id {
		return storage.InvalidField("url", "this account has no such test inbox")
	}
	return insertInbox(permit, tx, &inbox)
}

func insertInbox(permit accounts.Permit, tx *storage.Tx, inbox *Inbox) error {
	inbox.CreatedAt = tx.Now
	if err := tx.Insert(inbox); err != nil {
		return err
	}
	return permit.Audit(tx, "inbox.created", inbox.UID, "")
}
