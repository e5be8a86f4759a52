package history

import (
	"context"
	"slices"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// Failing is a page of failing webhooks, the worst first.
type Failing struct {
	storage.Page[FailingWebhook]
	// Total counts those on all pages, and Accounts the accounts that they belong to.
	Total, Accounts int
}

type FailingWebhook struct {
	FoundWebhook
	Backlog delivery.Backlog
	// Since is when the failures began. SinceIsRough means that it comes from the hourly or daily statistics.
	Since        storage.Time
	SinceIsRough bool
}

// failingStates are the subsets of Failing that QueueHealth counts.
var failingStates = map[string]func(FoundWebhook) bool{
	"":         func(FoundWebhook) bool { return true },
	"disabled": FoundWebhook.DisabledAutomatically,
	"down":     FoundWebhook.CircuitOpen,
	"waiting":  func(w FoundWebhook) bool { return w.Enabled && w.Stalled() },
}

// Failing lists the failing webhooks of all accounts. Its cost grows with their number, not with the history.
func (s *Store) Failing(ctx context.Context, caller access.Caller, request storage.PageRequest) (Failing, error) {
	return s.FailingIn(ctx, caller, "", request)
}

// FailingIn is like Failing, but lists only one state: "disabled", "down" or "waiting". "" lists all.
func (s *Store) FailingIn(ctx context.Context, caller access.Caller, state string, request storage.PageRequest) (f Failing, err error) {
	inState, known := failingStates[storage.Keyword(state)]
	if !known {
		return f, storage.InvalidField("state", "choose disabled, down or waiting")
	}
	skipped, limit, err := storage.ParsePage(request) // this cursor is an offset
	if err != nil {
		return f, err
	}
	all, err := s.failingWebhooks(ctx, caller)
	if err != nil {
		return f, err
	}
	all = slices.DeleteFunc(all, func(w FoundWebhook) bool { return !inState(w) })
	accounts := map[int64]bool{}
	for _, w := range all {
		accounts[w.AccountID] = true
	}
	f.Total = len(all)
	f.Accounts = len(accounts)
	rest := all[min(skipped, int64(len(all))):]
	if len(rest) > limit {
		rest = rest[:limit]
		f.Next = storage.CursorAt(skipped + int64(limit))
	}
	for _, w := range rest {
		backlog, err := delivery.CountBacklog(s.core.Reader(ctx), w.ID)
		if err != nil {
			return f, err
		}
		since, rough, err := failingSince(s.core.Reader(ctx), w.Webhook)
		if err != nil {
			return f, err
		}
		f.Items = append(f.Items, FailingWebhook{FoundWebhook: w, Backlog: backlog, Since: max(since, w.CreatedAt), SinceIsRough: rough})
	}
	return f, nil
}

// stableDaysBetween is how many consecutive stable days separate one period of failures from an earlier one.
const stableDaysBetween = 2

// failingSince returns when a webhook began to fail. For an unstable webhook it consults the statistics and attempts,
// because Health forgets earlier failures after each success.
func failingSince(c storage.Conn, w webhooks.Webhook) (since storage.Time, rough bool, err error) {
	since = w.TroubleSince()
	fromStats := since == w.Recent.FirstFailed
	if !w.Enabled || !w.Unstable() || !fromStats && w.Recent.Failed == w.Recent.Attempts {
		return since, false, nil
	}
	if fromStats {
		if since, err = unstableSince(c, w); err != nil {
			return 0, false, err
		}
	}
	first, err := firstFailure(c, w, min(since, w.Recent.FirstFailed))
	switch {
	case first == 0:
		return since, fromStats, err
	case fromStats:
		return first, false, err
	}
	return min(first, since), false, err
}

// firstFailure returns the time of the first failed attempt in the hour or day of statistics that begins at start. It
// returns 0 if there is none among the first sparseScanStep deliveries from that time on.
func firstFailure(c storage.Conn, w webhooks.Webhook, start storage.Time) (at storage.Time, err error) {
	end := start.Add(time.Hour)
	if hour := delivery.HourOf(start); hour%hoursPerDay == 0 && hour < delivery.HourOf(c.Store.Now())-delivery.HoursKept {
		end = start.Add(hoursPerDay * time.Hour)
	}
	from, _, err := idRange(c, "deliveries", start.Std(), time.Time{})
	if err != nil {
		return 0, err
	}
	deliveries := forceIndexIn(c.Bun.NewSelect().Table("deliveries"), storage.Window{OldestFirst: true}, "webhook_id", w.ID).Column("id", "test", "attempts", "failure").
		Where("id >= ?", from).Order("id").Limit(sparseScanStep)
	const query = `SELECT coalesce(min(a.started_at), 0) FROM (?) AS d CROSS JOIN attempts a
		WHERE NOT d.test AND (d.attempts > 1 OR d.failure <> '') AND a.delivery_id = d.id AND a.failure <> '' AND a.started_at >= ? AND a.started_at < ?`
	err = c.Bun.NewRaw(query, deliveries, start, end).Scan(c.Ctx, &at)
	return at, err
}

// unstableSince goes back through the statistics, day by day, to the start of a webhook's instability.
func unstableSince(c storage.Conn, w webhooks.Webhook) (storage.Time, error) {
	since := w.Recent.FirstFailed
	type day struct {
		webhooks.Recent
		firstFailedHour int64
	}
	const query = `SELECT CAST(sum(succeeded + failed) AS BIGINT), CAST(sum(failed) AS BIGINT), coalesce(min(CASE WHEN failed > 0 THEN hour END), 0)
		FROM webhook_stats WHERE webhook_id = ? AND hour <= ? GROUP BY hour / 24 ORDER BY hour / 24 DESC`
	fields := func(d *day) []any { return []any{&d.Attempts, &d.Failed, &d.firstFailedHour} }
	days, err := storage.Collect(c, fields, query, w.ID, delivery.HourOf(since))
	stableDays := 0
	for _, d := range days {
		stableDays++
		if d.Unstable() {
			since = startOfHour(d.firstFailedHour)
			stableDays = 0
		}
		if stableDays == stableDaysBetween {
			break
		}
	}
	return since, err
}

// Troubled lists the first webhooks of Failing, without their backlog.
func (s *Store) Troubled(ctx context.Context, caller access.Caller) ([]FoundWebhook, error) {
	all, err := s.failingWebhooks(ctx, caller)
	return all[:min(len(all), MaxResults)], err
}

func (s *Store) failingWebhooks(ctx context.Context, caller access.Caller) ([]FoundWebhook, error) {
	if err := caller.Need(access.ReadAll); err != nil {
		return nil, err
	}
	c := s.core.Reader(ctx)
	now := s.core.Now()
	failedLately := bun.SafeQuery("SELECT webhook_id FROM webhook_stats WHERE failed > 0 AND hour >= ?", LastDay.firstHour(now))
	query := c.Bun.NewSelect().Model((*webhooks.Webhook)(nil)).
		Where("deleted_at = 0 AND (last_error <> '' OR stalled_at <> 0 OR id IN (?))", failedLately)
	all, err := findWebhooks(c, query)
	all = slices.DeleteFunc(all, func(w FoundWebhook) bool { return !w.InTrouble() })
	slices.SortStableFunc(all, func(a, b FoundWebhook) int { return webhooks.WorstFirst(a.Webhook, b.Webhook, now) })
	return all, err
}

// WithRecent returns webhooks of the account with their Recent filled in.
func (t *Tenant) WithRecent(ctx context.Context, all ...webhooks.Webhook) ([]webhooks.Webhook, error) {
	if err := t.permit.Caller.Need(access.Read); err != nil {
		return nil, err
	}
	all = slices.DeleteFunc(slices.Clone(all), func(w webhooks.Webhook) bool { return w.AccountID != t.permit.Account.ID })
	return all, fillRecent(t.permit.Store.Reader(ctx), all)
}

func fillRecent(c storage.Conn, all []webhooks.Webhook) error {
	type row struct{ webhook, hour, succeeded, failed int64 }
	byID := make(map[int64]*webhooks.Webhook, len(all))
	for i := range all {
		all[i].Recent = webhooks.Recent{}
		byID[all[i].ID] = &all[i]
	}
	inList, list := c.Store.DB.InList(mapSlice(all, webhookID))
	query := "SELECT webhook_id, hour, succeeded, failed FROM webhook_stats WHERE hour >= ? AND webhook_id" + inList + " ORDER BY webhook_id, hour"
	fields := func(r *row) []any { return []any{&r.webhook, &r.hour, &r.succeeded, &r.failed} }
	rows, err := storage.Collect(c, fields, query, LastDay.firstHour(c.Store.Now()), list)
	for _, r := range rows {
		w := byID[r.webhook]
		w.Recent = webhooks.AddHour(w.Recent, startOfHour(r.hour), r.succeeded, r.failed)
	}
	return err
}

func startOfHour(hour int64) storage.Time { return storage.Time(hour * time.Hour.Microseconds()) }
