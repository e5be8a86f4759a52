package delivery

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// MaxOwnerPause is the longest pause that anyone but an admin may set. Pending deliveries outlive the retention,
// so a forgotten pause would fill the disk.
const MaxOwnerPause = 7 * 24 * time.Hour

const (
	maxPauseReason = 200
	// never is the EndsAt of a pause that lasts until it is lifted.
	never storage.Time = math.MaxInt64
)

// Pause holds back the deliveries of a webhook, an account or the installation. Each of those has at most one.
type Pause struct {
	// WebhookID is 0 for a whole account, and AccountID is 0 too for the installation.
	AccountID, WebhookID int64

	EndsAt  storage.Time
	Reason  string
	Actor   string
	ByAdmin bool
	// CreatedAt is when it was set or last changed. It is 0 for no pause.
	CreatedAt storage.Time
}

// Until is when the pause ends by itself, or 0.
func (p Pause) Until() storage.Time {
	if p.EndsAt == never {
		return 0
	}
	return p.EndsAt
}

// PauseScope is what a pause applies to.
type PauseScope string

// The scopes. The values are part of the API.
const (
	WebhookScope      PauseScope = "webhook"
	AccountScope      PauseScope = "account"
	InstallationScope PauseScope = "installation"
)

// Scope says what the pause applies to.
func (p Pause) Scope() PauseScope {
	switch {
	case p.WebhookID != 0:
		return WebhookScope
	case p.AccountID != 0:
		return AccountScope
	}
	return InstallationScope
}

// LiftableBy reports whether the caller may end or change the pause.
func (p Pause) LiftableBy(caller access.Caller) bool {
	return caller.Can(access.Administer) || caller.Can(access.Manage) && !p.ByAdmin
}

// Pauses are those in force on an account, on its webhooks and on the installation.
type Pauses []Pause

// Longest returns the pause that ends last, among those that hold a webhook, or with 0 a whole account. It is the zero value if there is none.
func (all Pauses) Longest(account, webhook int64) (longest Pause) {
	for _, p := range all {
		applies := (p.AccountID == 0 || p.AccountID == account) && (p.WebhookID == 0 || p.WebhookID == webhook)
		if applies && p.EndsAt > longest.EndsAt {
			longest = p
		}
	}
	return longest
}

// On returns the pause that is set on exactly this account and webhook, or the zero value.
func (all Pauses) On(account, webhook int64) Pause {
	if i := slices.IndexFunc(all, func(p Pause) bool { return p.AccountID == account && p.WebhookID == webhook }); i >= 0 {
		return all[i]
	}
	return Pause{}
}

// Pauses returns those in force, the widest first.
func (t *Tenant) Pauses(ctx context.Context) (Pauses, error) {
	if err := t.permit.Caller.Need(access.Read); err != nil {
		return nil, err
	}
	all, err := pausesOf(t.permit.Store.Reader(ctx), t.permit.Account.ID)
	for i := range all {
		if all[i].Scope() == InstallationScope && !t.permit.Caller.Can(access.ReadAll) {
			all[i].Actor = "" // as with other changes to the installation
		}
	}
	return all, err
}

func pausesOf(c storage.Conn, account int64) (all Pauses, err error) {
	err = c.Bun.NewSelect().Model(&all).Where("account_id IN (0, ?) AND ends_at > ?", account, c.Store.Now()).
		Order("account_id", "webhook_id").Scan(c.Ctx)
	return all, err
}

// PauseInput sets a pause, in place of any that is there.
type PauseInput struct {
	Until  time.Time `json:"until,omitzero" doc:"When it ends by itself. Without one, an admin's pause lasts until it is lifted, and anyone else's 7 days, which is also their limit"`
	Reason string    `json:"reason,omitempty" doc:"Shown to everyone whose webhooks it holds"`

	// Before is optional: the CreatedAt of the pause that the caller means to replace, or 0 for none.
	Before *storage.Time `json:"-"`
}

func (in PauseInput) apply(p Pause, caller access.Caller, now storage.Time) (Pause, error) {
	var problems storage.Problems
	p.ByAdmin = caller.Can(access.Administer)
	latest := never
	if !p.ByAdmin {
		latest = now.Add(MaxOwnerPause)
	}
	p.EndsAt = cmp.Or(problems.Instant("until", in.Until), latest)
	switch {
	case len(problems) > 0:
	case p.EndsAt <= now:
		problems.Addf("until", "enter a time in the future")
	case p.EndsAt > latest:
		problems.Addf("until", "a pause may last at most 7 days")
	}
	p.Reason = problems.Line("reason", in.Reason, maxPauseReason)
	p.Actor = caller.Name
	p.CreatedAt = now
	return p, problems.Err()
}

// Pause holds back a webhook's deliveries, or with "" the whole account's. When it returns, no node starts another request.
func (t *Tenant) Pause(ctx context.Context, webhook string, in PauseInput) (p Pause, err error) {
	err = t.changePause(ctx, webhook, in.Before, func(tx *storage.Tx, old Pause, entry audit.Change) (err error) {
		if p, err = in.apply(old, *t.permit.Caller, tx.Now); err != nil {
			return err
		}
		if err := deletePause(tx, old); err != nil {
			return err
		}
		if err := tx.Insert(&p); err != nil {
			return err
		}
		AwaitSenders(tx)
		entry.Action = string(p.Scope()) + ".paused"
		entry.Detail = p.describe()
		return audit.Record(tx, *t.permit.Caller, entry)
	})
	return p, err
}

func (p Pause) describe() string {
	text := "until it is resumed"
	if p.Until() != 0 {
		text = "until " + p.Until().Std().Format(storage.MessageTime)
	}
	if p.Reason != "" {
		text += ": " + p.Reason
	}
	return text
}

// Resume lifts the pause that is set on a webhook, or with "" on the account, if there is one. A wider pause stays.
// before is as PauseInput.Before.
func (t *Tenant) Resume(ctx context.Context, webhook string, before *storage.Time) error {
	return t.changePause(ctx, webhook, before, func(tx *storage.Tx, old Pause, entry audit.Change) error {
		if old.CreatedAt == 0 {
			return nil
		}
		if err := deletePause(tx, old); err != nil {
			return err
		}
		entry.Action = string(old.Scope()) + ".resumed"
		return audit.Record(tx, *t.permit.Caller, entry)
	})
}

// changePause runs a write on the pause that is set, which has only its ids if there is none. entry names its object.
func (t *Tenant) changePause(ctx context.Context, webhook string, before *storage.Time, change func(tx *storage.Tx, old Pause, entry audit.Change) error) error {
	account := t.permit.Account
	run := func(tx *storage.Tx, webhook int64, entry audit.Change) error {
		all, err := pausesOf(tx.Conn, account.ID)
		if err != nil {
			return err
		}
		old := all.On(account.ID, webhook)
		if !old.LiftableBy(*t.permit.Caller) {
			return storage.Errorf(storage.Forbidden, "an admin has set this pause, so only an admin can lift or change it")
		}
		if before != nil && old.CreatedAt != 0 && old.CreatedAt != *before {
			return storage.Errorf(storage.Conflict, "someone else has set a pause since the page was loaded")
		}
		old.AccountID = account.ID
		old.WebhookID = webhook
		return change(tx, old, entry)
	}
	if webhook == "" {
		return t.permit.Manage(ctx, func(tx *storage.Tx) error {
			return run(tx, 0, audit.Change{Account: account.ID, Target: account.Key, Name: account.Name})
		})
	}
	return webhooks.Change(ctx, t.permit, webhook, func(tx *storage.Tx, w webhooks.Webhook) error {
		return run(tx, w.ID, audit.Change{Account: account.ID, Target: w.UID, Name: cmp.Or(w.Description, w.URL)})
	})
}

// deletePause also removes one that has ended by itself. For one in force, it has the lanes look at their pauses again.
func deletePause(tx *storage.Tx, p Pause) error {
	if err := tx.Exec("DELETE FROM pauses WHERE account_id = ? AND webhook_id = ?", p.AccountID, p.WebhookID); err != nil || p.CreatedAt == 0 {
		return err
	}
	return tx.EnqueueNow(ResumeTask{AccountID: p.AccountID, WebhookID: p.WebhookID})
}

// DeleteOldPauses removes those that have ended, and those of deleted webhooks and accounts.
func DeleteOldPauses(tx *storage.Tx) error {
	return tx.Exec(`DELETE FROM pauses WHERE ends_at <= ?
		OR account_id <> 0 AND NOT EXISTS (SELECT 1 FROM accounts WHERE id = pauses.account_id)
		OR webhook_id <> 0 AND NOT EXISTS (SELECT 1 FROM webhooks WHERE id = pauses.webhook_id AND deleted_at = 0)`, tx.Now)
}
