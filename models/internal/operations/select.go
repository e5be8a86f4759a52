package operations

import (
	"cmp"
	"context"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/history"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Input describes an operation.
type Input struct {
	Action Action
	Filter history.DeliveryFilter
	// Agreed is optional: the dry run that the caller has confirmed. Deliveries that are newer than its LastID are left out.
	// The operation is refused if it would exceed its Total, or repeat a resend that has started since.
	Agreed *Plan
}

// Plan is the result of a dry run.
type Plan struct {
	// Operation is as it would start, without an id. Its Total and LastID are set.
	Operation
	// Accounts is the number of accounts that its deliveries belong to.
	Accounts int
	LeftOut  LeftOut
	// Latest is the row id of the newest operation at the time.
	Latest int64
	// Sample has the newest few.
	Sample []delivery.Delivery

	// conflict is why the operation cannot start now.
	conflict error
}

const sampleSize = 10

// LeftOut counts the deliveries that match the filter but that the action does not apply to, by the reason.
type LeftOut struct {
	Delivered int `json:"delivered" doc:"Too late to cancel"`
	Tests     int `json:"tests" doc:"Tests are not cancelled"`
	Cancelled int `json:"cancelled" doc:"Cancelled already. An admin resends them with the filter state=cancelled"`
	Erased    int `json:"erased" doc:"Their events' data is gone"`
	Disabled  int `json:"disabled" doc:"Their webhooks are disabled or deleted"`
}

// leaves reports whether the operation leaves a delivery alone, and counts the reason.
func (l *LeftOut) leaves(o Operation, m match, w webhookState) bool {
	switch {
	case m.cancelled && (o.Action == Cancel || !o.restores()):
		l.Cancelled++
	case o.Action == Cancel && m.succeeded:
		l.Delivered++
	case o.Action == Cancel && m.test:
		l.Tests++
	case o.Action == Resend && m.erased:
		l.Erased++
	case o.Action == Resend && (!w.exists || !w.enabled && !m.test):
		l.Disabled++
	default:
		return false
	}
	return true
}

// webhookState is the zero value for a deleted webhook.
type webhookState struct{ exists, enabled bool }

func stateOf(w webhooks.Webhook) webhookState {
	return webhookState{exists: w.ID != 0 && w.DeletedAt == 0, enabled: w.Active()}
}

// match is a selected delivery. It is much smaller than a Delivery, because a selection can have millions.
type match struct {
	id, account, webhook               int64
	attempts                           int32
	succeeded, test, erased, cancelled bool
}

func matchOf(d delivery.Delivery) match {
	return match{d.ID, d.AccountID, d.WebhookID, int32(d.Attempts), d.State == delivery.Succeeded, d.Test, d.Erased, d.Cancelled}
}

// newerThan reports whether the delivery was created after a dry run, which may be nil.
func (m match) newerThan(agreed *Plan) bool { return agreed != nil && m.id > agreed.LastID }

// findMatches returns the deliveries with ids above after that a filter matches.
func findMatches(c storage.Conn, permit accounts.Permit, filter history.DeliveryFilter, after int64) (all []match, err error) {
	err = history.ForEachMatch(c, permit, filter, after, func(d delivery.Delivery) { all = append(all, matchOf(d)) })
	return all, err
}

// sortMatches orders them as they are processed, and drops repeats. A delivery is found twice if its state changes during the search.
func sortMatches(all []match) []match {
	slices.SortFunc(all, func(a, b match) int { return cmp.Or(cmp.Compare(a.webhook, b.webhook), cmp.Compare(a.id, b.id)) })
	return slices.CompactFunc(all, func(a, b match) bool { return a.id == b.id })
}

// newOperation checks an input. The result is not stored yet.
func (t *Tenant) newOperation(action Action, filter history.DeliveryFilter) (Operation, error) {
	caller := t.permit.Caller
	o := Operation{AccountID: t.permit.Account.ID, Action: storage.Keyword(action), Filter: filter, Actor: caller.Name, ByAdmin: caller.Can(access.Administer)}
	o.AccountKey = t.permit.Account.Key
	o.AccountName = t.permit.Account.Name
	if o.Action != Cancel && o.Action != Resend {
		return o, storage.InvalidField("action", "choose cancel or resend")
	}
	if o.Action == Resend && storage.Keyword(filter.State) == delivery.Cancelled && !o.ByAdmin {
		return o, errCancelled
	}
	return o, caller.Need(o.Action.Permission())
}

var errCancelled = storage.Errorf(storage.Forbidden, "only an admin can resend a delivery that was cancelled")

// plan selects the deliveries of an operation. The Plan has no sample.
func (t *Tenant) plan(c storage.Conn, in Input) (o Operation, selected []match, plan Plan, err error) {
	if o, err = t.newOperation(in.Action, in.Filter); err != nil {
		return o, nil, plan, err
	}
	if in.Filter.Empty() {
		return o, nil, plan, storage.InvalidField("filter", "give at least one condition, such as a state, a type or a time")
	}
	// Otherwise a mistyped cancellation would report that it is done.
	if err := history.CheckSatisfiable(c, t.permit, in.Filter); err != nil {
		return o, nil, plan, err
	}
	if err := c.Row("SELECT coalesce(max(id), 0) FROM operations").Scan(&plan.Latest); err != nil {
		return o, nil, plan, err
	}
	replays, err := findReplays(c)
	if err != nil {
		return o, nil, plan, err
	}
	all, err := findMatches(c, t.permit, in.Filter, 0)
	if err != nil {
		return o, nil, plan, err
	}
	all = sortMatches(all)
	if o.Action == Cancel {
		plan.conflict = replays.conflictWith(all)
	}
	states, err := webhookStates(c, all)
	if err != nil {
		return o, nil, plan, err
	}
	plan.Operation = o
	inAccount := map[int64]bool{}
	selected = slices.DeleteFunc(all, func(m match) bool {
		return m.newerThan(in.Agreed) || plan.LeftOut.leaves(o, m, states[m.webhook])
	})
	for _, m := range selected {
		plan.LastID = max(plan.LastID, m.id)
		inAccount[m.account] = true
	}
	plan.Total = len(selected)
	plan.Accounts = len(inAccount)
	return o, selected, plan, nil
}

// webhookStates takes sorted matches.
func webhookStates(c storage.Conn, all []match) (map[int64]webhookState, error) {
	var ids []int64
	for i, m := range all {
		if i == 0 || m.webhook != all[i-1].webhook {
			ids = append(ids, m.webhook)
		}
	}
	states := make(map[int64]webhookState, len(ids))
	for chunk := range slices.Chunk(ids, delivery.MaxPerWrite) {
		var live []int64
		var enabled []bool
		query := c.Bun.NewSelect().Table("webhooks").Column("id", "enabled").Where("id IN (?) AND deleted_at = 0", bun.List(chunk))
		if err := query.Scan(c.Ctx, &live, &enabled); err != nil {
			return nil, err
		}
		for i, id := range live {
			states[id] = webhookState{exists: true, enabled: enabled[i]}
		}
	}
	return states, nil
}

// PlanOperation is a dry run. It changes nothing.
func (t *Tenant) PlanOperation(ctx context.Context, in Input) (Plan, error) {
	c := t.permit.Store.Reader(ctx)
	_, selected, plan, err := t.plan(c, in)
	if err != nil {
		return plan, err
	}
	ids := make([]int64, len(selected))
	for i, m := range selected {
		ids[i] = m.id
	}
	slices.Sort(ids)
	plan.Sample, err = history.DescribedDeliveries(c, ids[max(len(ids)-sampleSize, 0):], in.Filter)
	return plan, err
}
