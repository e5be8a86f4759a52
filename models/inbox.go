package models

import (
	"context"
	"database/sql"
	"errors"
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/outbound"
)

// inboxURL starts the URL of every test inbox. No name under .invalid resolves: a delivery to an
// inbox is handed over inside the process, so it needs no route from outside and no hole in the guard.
const inboxURL = "https://inbox.sealpost.invalid/"

// The bounds on inboxes.
const (
	MaxInboxes       = 10
	MaxInboxRequests = 50
	maxInboxBody     = 32 << 10
)

// Inbox is a receiver hosted by Sealpost, for trying things out.
type Inbox struct {
	ID        int64 `bun:",pk,autoincrement"`
	UID       string
	AccountID int64
	// Status is what the inbox answers with.
	Status    int
	CreatedAt Time
}

// URL is what a webhook of the same account uses to reach the inbox.
func (i Inbox) URL() string { return inboxURL + i.UID }

// InboxID returns the inbox that a URL names.
func InboxID(url string) (string, bool) { return strings.CutPrefix(url, inboxURL) }

// InboxRequest is one request that an inbox got, with secrets redacted.
type InboxRequest struct {
	ID      int64 `bun:",pk,autoincrement"`
	InboxID int64
	Type    string
	Status  int
	Signed  bool
	// Verified and Verdict are the result of checking the signature on arrival.
	Verified  bool
	Verdict   string
	Headers   []formats.Header
	Size      int
	CreatedAt Time
	// Body is cut short when Size is larger.
	Body []byte
}

func (t *Tenant) inbox(c conn, id string) (inbox Inbox, err error) {
	err = t.from(c, &inbox).Where("uid = ?", id).Scan(c.ctx)
	return inbox, orNotFound(err, "test inbox", id)
}

// Inboxes lists the account's inboxes, newest first.
func (t *Tenant) Inboxes(ctx context.Context) (inboxes []Inbox, err error) {
	err = t.read(ctx, &inboxes).Order("id DESC").Scan(ctx)
	return inboxes, err
}

// Inbox returns an inbox with its requests, newest first.
func (t *Tenant) Inbox(ctx context.Context, id string) (inbox Inbox, requests []InboxRequest, err error) {
	c := t.store.reader(ctx)
	if inbox, err = t.inbox(c, id); err == nil {
		err = c.bun.NewSelect().Model(&requests).Where("inbox_id = ?", inbox.ID).Order("id DESC").Scan(ctx)
	}
	return inbox, requests, err
}

// SpareInbox returns an inbox that answers 200 and that nothing uses. It makes one unless an
// abandoned form has left one behind.
func (t *Tenant) SpareInbox(ctx context.Context) (inbox Inbox, err error) {
	err = t.manage(ctx, func(tx *txn) error {
		err := t.from(tx.conn, &inbox).Where("status = ?", http.StatusOK).Limit(1).
			Where("NOT EXISTS (SELECT 1 FROM inbox_requests WHERE inbox_id = inbox.id)").
			Where("? || uid NOT IN (?)", inboxURL, t.liveWebhooks(tx.conn).Column("url")).Scan(tx.ctx)
		if !errors.Is(err, sql.ErrNoRows) {
			return err
		}
		count, err := t.from(tx.conn, (*Inbox)(nil)).Count(tx.ctx)
		if err != nil {
			return err
		}
		if count >= MaxInboxes {
			return Errorf(Invalid, "the account has reached its limit of %d test inboxes; use or delete one of those", MaxInboxes)
		}
		inbox = Inbox{UID: ids.New("inb_"), AccountID: t.Account.ID, Status: http.StatusOK, CreatedAt: tx.now}
		if err := tx.insert(&inbox); err != nil {
			return err
		}
		return t.audit(tx, "inbox.created", inbox.UID, "")
	})
	return inbox, err
}

// SetInboxStatus chooses what an inbox answers with.
func (t *Tenant) SetInboxStatus(ctx context.Context, id string, status int) (inbox Inbox, err error) {
	err = t.manage(ctx, func(tx *txn) (err error) {
		if inbox, err = t.inbox(tx.conn, id); err != nil {
			return err
		}
		var p problems
		if inbox.Status = p.between("status", status, 200, 599); len(p) > 0 {
			return p.err()
		}
		if err := tx.update(&inbox, "status"); err != nil {
			return err
		}
		return t.audit(tx, "inbox.updated", inbox.UID, "answers "+StatusLine(status))
	})
	return inbox, err
}

// DeleteInbox removes an inbox and its requests. A webhook that still points to it gets 404s.
func (t *Tenant) DeleteInbox(ctx context.Context, id string) error {
	return t.manage(ctx, func(tx *txn) error {
		inbox, err := t.inbox(tx.conn, id)
		if err != nil {
			return err
		}
		if err := tx.exec("DELETE FROM inboxes WHERE id = ?", inbox.ID); err != nil {
			return err
		}
		return t.audit(tx, "inbox.deleted", inbox.UID, "")
	})
}

// Receive hands a draft to an inbox of the same account and returns the inbox's answer.
func (s *Store) Receive(ctx context.Context, id string, d *Draft) (answer outbound.Response, err error) {
	w, body := d.Webhook, d.rendered.Body
	verdict := w.Wire().Verify(d.rendered.Captured(), w.secrets.Secret, s.Now().Std())
	err = s.write(ctx, w.AccountID, func(tx *txn) error {
		var found []Inbox
		if err := tx.bun.NewSelect().Model(&found).Where("uid = ? AND account_id = ?", id, w.AccountID).Scan(tx.ctx); err != nil {
			return err
		}
		if len(found) == 0 {
			answer = outbound.Response{Status: http.StatusNotFound, Body: []byte("This test inbox has been deleted.")}
			return nil
		}
		inbox := found[0]
		answer = outbound.Response{Status: inbox.Status, Body: []byte("Received by the test inbox. " + verdict.Reason)}
		err := tx.insert(&InboxRequest{
			InboxID: inbox.ID, Type: d.Delivery.Type, Status: inbox.Status, Signed: w.Signed(), Verified: verdict.OK, Verdict: verdict.Reason,
			Headers: w.redactRequest(d.rendered.Headers), Size: len(body), Body: body[:min(len(body), maxInboxBody)], CreatedAt: tx.now,
		})
		if err != nil {
			return err
		}
		return tx.exec(`DELETE FROM inbox_requests WHERE inbox_id = ? AND id <= (SELECT id FROM inbox_requests WHERE inbox_id = ?
			ORDER BY id DESC LIMIT 1 OFFSET ?)`, inbox.ID, inbox.ID, MaxInboxRequests)
	})
	return answer, err
}
