package webhooks

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Either of these starts the URL of a test inbox. No name under .invalid resolves: a delivery to an inbox stays inside the
// process, so it needs no network route and no exception in the address guard.
const (
	inboxURL = "https://inbox.sealpost.invalid/"
	// plainInboxURL is shown by a platform that has a name of its own.
	plainInboxURL = "https://inbox.invalid/"
)

// The bounds on inboxes.
const (
	MaxInboxes       = 10
	MaxInboxRequests = 50
	MaxInboxBody     = 32 << 10
	maxStatus        = 599
)

// Inbox is a receiver hosted by Sealpost, for trying things out.
type Inbox struct {
	ID        int64 `bun:",pk,autoincrement"`
	UID       string
	AccountID int64
	// Status is the HTTP status that the inbox responds with.
	Status    int
	CreatedAt storage.Time
}

// URL is what a webhook of the same account uses to reach the inbox.
func (i Inbox) URL() string { return inboxURL + i.UID }

// ShownURL is URL as the console offers it.
func (i Inbox) ShownURL(settings settings.Settings) string {
	if settings.Name != "" {
		return plainInboxURL + i.UID
	}
	return i.URL()
}

// Receives reports whether a webhook's URL leads to the inbox.
func (i Inbox) Receives(url string) bool {
	id, ok := InboxID(url)
	return ok && id == i.UID
}

// InboxID returns the inbox that a URL names.
func InboxID(url string) (string, bool) {
	if id, ok := strings.CutPrefix(url, plainInboxURL); ok {
		return id, true
	}
	return strings.CutPrefix(url, inboxURL)
}

// InboxRequest is one request that an inbox got, with secrets redacted.
type InboxRequest struct {
	ID      int64 `bun:",pk,autoincrement"`
	InboxID int64
	// EventID is 0 in a request that an early release has stored.
	EventID int64
	Type    string
	Status  int
	Signed  bool
	// Verified and Verdict are the result of checking the signature on arrival.
	Verified  bool
	Verdict   string
	Headers   []formats.Header
	Size      int
	CreatedAt storage.Time
	// Body is cut short when Size is larger.
	Body []byte
}

func findInbox(permit accounts.Permit, c storage.Conn, id string) (inbox Inbox, err error) {
	err = permit.Select(c, &inbox).Where("uid = ?", id).Scan(c.Ctx)
	return inbox, storage.OrNotFound(err, "test inbox", id)
}

// Inboxes lists the account's inboxes, newest first.
func (t *Tenant) Inboxes(ctx context.Context) (inboxes []Inbox, err error) {
	err = t.permit.Read(ctx, &inboxes).Order("id DESC").Scan(ctx)
	return inboxes, err
}

// Inbox returns an inbox with its requests, newest first.
func (t *Tenant) Inbox(ctx context.Context, id string) (inbox Inbox, requests []InboxRequest, err error) {
	c := t.permit.Store.Reader(ctx)
	if inbox, err = findInbox(t.permit, c, id); err != nil {
		return inbox, nil, err
	}
	err = c.Bun.NewSelect().Model(&requests).Where("inbox_id = ?", inbox.ID).Order("id DESC").Scan(ctx)
	return inbox, requests, err
}

// SetInboxStatus sets the HTTP status that an inbox responds with.
func (t *Tenant) SetInboxStatus(ctx context.Context, id string, status int) (inbox Inbox, err error) {
	err = t.permit.Manage(ctx, func(tx *storage.Tx) (err error) {
		if inbox, err = findInbox(t.permit, tx.Conn, id); err != nil {
			return err
		}
		var diff audit.Diff
		diff.Compare("status", StatusLine(inbox.Status), StatusLine(status))
		var p storage.Problems
		inbox.Status = p.Between("status", status, http.StatusOK, maxStatus)
		if err := p.Err(); err != nil {
			return err
		}
		if err := tx.Update(&inbox, "status"); err != nil {
			return err
		}
		change := audit.Change{Account: inbox.AccountID, Action: "inbox.updated", Target: inbox.UID, Detail: "answers " + StatusLine(status), Fields: diff}
		return audit.Record(tx, *t.permit.Caller, change)
	})
	return inbox, err
}

// DeleteInbox removes an inbox and its requests. A webhook that still points to it gets 404s.
func (t *Tenant) DeleteInbox(ctx context.Context, id string) error {
	return t.permit.Manage(ctx, func(tx *storage.Tx) error {
		inbox, err := findInbox(t.permit, tx.Conn, id)
		if err != nil {
			return err
		}
		if err := tx.Exec("DELETE FROM inboxes WHERE id = ?", inbox.ID); err != nil {
			return err
		}
		return t.permit.Audit(tx, "inbox.deleted", inbox.UID, "")
	})
}

// AddInboxRequest stores a request, and deletes the inbox's oldest ones beyond MaxInboxRequests.
func AddInboxRequest(tx *storage.Tx, r *InboxRequest) error {
	if err := tx.Insert(r); err != nil {
		return err
	}
	const dropOldest = `DELETE FROM inbox_requests WHERE inbox_id = ?
		AND id <= (SELECT id FROM inbox_requests WHERE inbox_id = ? ORDER BY id DESC LIMIT 1 OFFSET ?)`
	return tx.Exec(dropOldest, r.InboxID, r.InboxID, MaxInboxRequests)
}

// DeleteInboxRequestsOf deletes the requests that carried an event. Early releases stored no event id, so
// their requests are matched by type and time.
func DeleteInboxRequestsOf(tx *storage.Tx, account, event int64) error {
	const query = `DELETE FROM inbox_requests WHERE inbox_id IN (SELECT id FROM inboxes WHERE account_id = ?)
		AND (event_id = ? OR event_id = 0 AND EXISTS (
			SELECT 1 FROM deliveries d JOIN attempts a ON a.delivery_id = d.id
			WHERE d.event_id = ? AND d.type = inbox_requests.type
				AND inbox_requests.created_at BETWEEN a.started_at AND a.started_at + a.duration_us + ?))`
	const signingTime = time.Second // an attempt's duration does not include it
	return tx.Exec(query, account, event, event, signingTime.Microseconds())
}
