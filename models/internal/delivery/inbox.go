package delivery

import (
	"context"
	"net/http"

	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// deletedInboxResponse is the body of the 404 for a deleted inbox. Do not change it: stored attempts are compared with it.
const deletedInboxResponse = "This test inbox has been deleted."

// ToDeletedInbox reports whether the attempt went to a test inbox that was gone by then.
func (a Attempt) ToDeletedInbox() bool {
	_, toInbox := webhooks.InboxID(a.URL)
	return toInbox && string(a.ResponseBody) == deletedInboxResponse
}

// Receive stores a draft's request in an inbox of the same account and returns the inbox's response.
func (s *Store) Receive(ctx context.Context, id string, d *Draft) (response outbound.Response, err error) {
	w := d.Webhook
	body := d.rendered.Body
	verdict := webhooks.Verify(*w, d.rendered.Captured(), s.core.Now())
	err = s.core.Write(ctx, w.AccountID, func(tx *storage.Tx) error {
		var found []webhooks.Inbox
		if err := tx.Bun.NewSelect().Model(&found).Where("uid = ? AND account_id = ?", id, w.AccountID).Scan(tx.Ctx); err != nil {
			return err
		}
		if len(found) == 0 {
			response = outbound.Response{Status: http.StatusNotFound, Body: []byte(deletedInboxResponse)}
			return nil
		}
		inbox := found[0]
		response = outbound.Response{Status: inbox.Status, Body: []byte("Received by the test inbox. " + verdict.Reason)}
		kept, err := storage.Column[int64](tx.Conn, "SELECT id FROM events WHERE id = ? AND size > 0", d.Event.ID)
		if err != nil || len(kept) == 0 { // the event was just erased
			return err
		}
		return webhooks.AddInboxRequest(tx, &webhooks.InboxRequest{
			InboxID:   inbox.ID,
			EventID:   d.Event.ID,
			Type:      d.Delivery.Type,
			Status:    inbox.Status,
			Signed:    w.Signed(),
			Verified:  verdict.OK,
			Verdict:   verdict.Reason,
			Headers:   webhooks.RedactRequest(*w, d.rendered.Headers),
			Size:      len(body),
			Body:      body[:min(len(body), webhooks.MaxInboxBody)],
			CreatedAt: tx.Now,
		})
	})
	return response, err
}
