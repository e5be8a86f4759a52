package operations

import (
	"cmp"
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// StartOperation cancels or resends the deliveries that match a filter now. After the first few hundred it continues in
// the background. When a cancellation has been started, no node starts a request for any of its deliveries.
func (t *Tenant) StartOperation(ctx context.Context, in Input) (o Operation, err error) {
	planned, selected, plan, err := t.plan(t.permit.Store.Reader(ctx), in)
	if err != nil {
		return o, err
	}
	if plan.conflict != nil {
		return o, plan.conflict
	}
	steps := stepsOf(selected)
	err = t.permit.Store.WriteMany(ctx, accountsToLock(planned, firstWrite(steps)), func(tx *storage.Tx) (err error) {
		if err := checkAgreed(tx, planned.covering(steps), in.Agreed); err != nil {
			return err
		}
		if o, err = start(tx, planned, steps); err != nil {
			return err
		}
		return t.audit(tx, o, steps, "operation."+string(o.Action))
	})
	return o, err
}

// covering adds the steps' deliveries to the total and to the range of ids.
func (o Operation) covering(steps []step) Operation {
	for _, s := range steps {
		o.FirstID = min(cmp.Or(o.FirstID, s.FirstID), s.FirstID)
		o.LastID = max(o.LastID, s.items[len(s.items)-1].id)
		o.Total += len(s.items)
	}
	return o
}

// start stores an operation and does its first steps, whose accounts must be locked.
func start(tx *storage.Tx, o Operation, steps []step) (Operation, error) {
	o = o.covering(steps)
	o.UID = ids.New(Prefix)
	o.CreatedAt = tx.Now
	if err := tx.Insert(&o); err != nil {
		return o, err
	}
	first := firstWrite(steps)
	if later := steps[len(first):]; len(later) > 0 {
		if err := insertSteps(tx, o, later); err != nil {
			return o, err
		}
		if err := tx.EnqueueNow(Task{OperationID: o.ID}); err != nil {
			return o, err
		}
	}
	if o.Action == Cancel {
		delivery.AwaitSenders(tx)
	}
	err := advance(tx, &o, first)
	return o, err
}

// describe is the detail of an operation's audit entry. It leaves out a search text, which may be data that is erased later.
func (o Operation) describe() string {
	text := fmt.Sprintf("%d deliveries", o.Total)
	if o.RecoveryOf != 0 || o.Filter.Empty() {
		return text
	}
	f := o.Filter
	moment := func(t time.Time) string { return t.UTC().Format(storage.MessageTime) }
	var conditions []string
	for _, c := range []struct {
		set  bool
		text string
	}{
		{f.State != "", "state " + string(f.State)},
		{f.Type != "", "type " + f.Type},
		{f.Status != "", "response " + f.Status},
		{f.WebhookID != "", "webhook " + f.WebhookID},
		{f.EventID != "", "event " + f.EventID},
		{f.OperationID != "", "operation " + f.OperationID},
		{f.Text != "", "a search"},
		{f.Attempts != "", string(f.Attempts) + " attempts"},
		{!f.Since.IsZero(), "from " + moment(f.Since)},
		{!f.Until.IsZero(), "before " + moment(f.Until)},
	} {
		if c.set {
			conditions = append(conditions, storage.SanitizeText(c.text, maxCondition))
		}
	}
	return text + ", chosen by " + strings.Join(conditions, ", ")
}

const maxCondition = 300

// audit records an operation's one entry. If all of its deliveries are of one webhook, the entry is among that webhook's changes.
func (t *Tenant) audit(tx *storage.Tx, o Operation, steps []step, action string) error {
	entry := audit.Change{Account: o.AccountID, Action: action, Target: o.UID, Detail: o.describe(), Operation: o.UID}
	webhook := o.RecoveryOf
	if len(steps) > 0 && steps[0].WebhookID == steps[len(steps)-1].WebhookID && o.AccountID != storage.NoAccount {
		webhook = steps[0].WebhookID
	}
	w, found, err := webhooks.ByID(tx.Conn, webhook)
	if err != nil {
		return err
	}
	if found {
		entry.Target = w.UID
		entry.Name = cmp.Or(w.Description, w.URL)
	}
	return audit.Record(tx, *t.permit.Caller, entry)
}
