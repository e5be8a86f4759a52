package history

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Usage is what an account has used on one UTC day. Tests are left out.
type Usage struct {
	AccountID               int64
	AccountKey, AccountName string
	// Day counts from the Unix epoch. It is 0 in a total.
	Day                          int64
	Events, Deliveries, Attempts int64
}

// Date is the start of the day.
func (u Usage) Date() time.Time { return time.Unix(0, 0).UTC().AddDate(0, 0, int(u.Day)) }

// Add returns u with the numbers of another added.
func (u Usage) Add(other Usage) Usage {
	u.Events += other.Events
	u.Deliveries += other.Deliveries
	u.Attempts += other.Attempts
	return u
}

// dayBits is how much of a cursor is the day. The rest is the account's id.
const dayBits = 20

func (u Usage) position() int64 { return u.AccountID<<dayBits + u.Day }

// UsagePeriod selects each UTC day that has some time from Since up to, but not including, Until. A zero time is an open end.
type UsagePeriod struct{ Since, Until time.Time }

func (p UsagePeriod) days() (first, last int64, err error) {
	if !p.Until.IsZero() && !p.Since.Before(p.Until) {
		return 0, 0, storage.InvalidField("until", "enter a time that is after the start; until itself is not included")
	}
	last = 1<<dayBits - 1
	if !p.Until.IsZero() {
		last = min(last, delivery.DayOf(storage.TimeOf(p.Until)-1))
	}
	return delivery.DayOf(storage.TimeOf(p.Since)), last, nil
}

const (
	// MaxUsagePage is the default size of a page of usage too. It holds all that is kept of one account.
	MaxUsagePage = 1000
	// One query sums accountsPerQuery accounts, and one request makes at most usageQueries of those.
	accountsPerQuery = 50
	usageQueries     = 40
)

// Usage lists the days on which the account has used anything, newest first.
func (t *Tenant) Usage(ctx context.Context, period UsagePeriod, request storage.PageRequest) (storage.Page[Usage], error) {
	if err := t.permit.Caller.Need(access.Read); err != nil {
		return storage.Page[Usage]{}, err
	}
	return usagePage(t.permit.Store.Reader(ctx), t.permit.Account.ID, t.permit.Account.ID, period, request)
}

// Usage is Tenant.Usage for each account, the newest account first. After many idle accounts, a page may be short and still have a cursor.
func (s *Store) Usage(ctx context.Context, caller access.Caller, period UsagePeriod, request storage.PageRequest) (storage.Page[Usage], error) {
	if err := caller.Need(access.ReadAll); err != nil {
		return storage.Page[Usage]{}, err
	}
	return usagePage(s.core.Reader(ctx), 1, 1<<(62-dayBits), period, request)
}

// UsageTotals sums the period for each of a page of accounts, idle ones included.
func (s *Store) UsageTotals(ctx context.Context, caller access.Caller, period UsagePeriod, request storage.PageRequest) (page storage.Page[Usage], err error) {
	if err := caller.Need(access.ReadAll); err != nil {
		return page, err
	}
	first, last, err := period.days()
	if err != nil {
		return page, err
	}
	listed, err := accounts.NewStore(s.core).Accounts(ctx, caller, "", request)
	if err != nil || len(listed.Items) == 0 {
		return page, err
	}
	if err := delivery.CatchUpUsage(ctx, s.core); err != nil {
		return page, err
	}
	days, err := readUsage(s.core.Reader(ctx), listed.Items[len(listed.Items)-1].ID, listed.Items[0].ID, first, last)
	totals := map[int64]Usage{}
	for _, day := range days {
		totals[day.AccountID] = totals[day.AccountID].Add(day)
	}
	for _, a := range listed.Items {
		page.Items = append(page.Items, Usage{AccountID: a.ID, AccountKey: a.Key, AccountName: a.Name}.Add(totals[a.ID]))
	}
	page.Next = listed.Next
	return page, err
}

// usagePage lists the usage of the accounts with ids from lowest to highest.
func usagePage(c storage.Conn, lowest, highest int64, period UsagePeriod, request storage.PageRequest) (page storage.Page[Usage], err error) {
	var p storage.Problems
	limit := p.Between("limit", cmp.Or(request.Limit, MaxUsagePage), 1, MaxUsagePage)
	before, _, cursorErr := storage.ParsePage(storage.PageRequest{Cursor: request.Cursor})
	first, last, periodErr := period.days()
	if err := storage.JoinProblems(p.Err(), cursorErr, periodErr); err != nil {
		return page, err
	}
	if err := delivery.CatchUpUsage(c.Ctx, c.Store); err != nil {
		return page, err
	}
	if before > 0 {
		highest = min(highest, (before-1)>>dayBits)
	}
	for range usageQueries {
		const query = "SELECT id FROM accounts WHERE id >= ? AND id <= ? ORDER BY id DESC LIMIT ?"
		ids, err := storage.Column[int64](c, query, lowest, highest, accountsPerQuery)
		if err != nil || len(ids) == 0 {
			return page, err
		}
		rows, err := readUsage(c, ids[len(ids)-1], ids[0], first, last)
		if err != nil {
			return page, err
		}
		page.Items = append(page.Items, slices.DeleteFunc(rows, func(u Usage) bool { return before > 0 && u.position() >= before })...)
		if len(page.Items) > limit {
			return storage.Page[Usage]{Items: page.Items[:limit], Next: storage.CursorAt(page.Items[limit-1].position())}, nil
		}
		highest = ids[len(ids)-1] - 1
	}
	page.Next = storage.CursorAt((highest + 1) << dayBits)
	return page, nil
}

// readUsage is one statement, so that it sees an attempt exactly once while that moves between the tables.
func readUsage(c storage.Conn, lowest, highest, firstDay, lastDay int64) (rows []Usage, err error) {
	const query = `SELECT account_id, key AS account_key, name AS account_name, day,
			CAST(sum(events) AS BIGINT) AS events, CAST(sum(deliveries) AS BIGINT) AS deliveries, CAST(sum(attempts) AS BIGINT) AS attempts
		FROM (
			SELECT account_id, day, events, deliveries, attempts FROM daily_usage
			WHERE account_id BETWEEN ?0 AND ?1 AND day BETWEEN ?2 AND ?3
			UNION ALL
			SELECT account_id, hour / 24, 0, 0, succeeded + failed FROM webhooks CROSS JOIN webhook_stats
			WHERE webhook_id = webhooks.id AND account_id BETWEEN ?0 AND ?1 AND hour BETWEEN ?4 AND ?5
			UNION ALL
			SELECT account_id, hour / 24, 0, 0, succeeded + failed FROM pending_stats CROSS JOIN webhooks
			WHERE webhook_id = webhooks.id AND account_id BETWEEN ?0 AND ?1 AND hour BETWEEN ?4 AND ?5
		) AS parts JOIN accounts ON accounts.id = account_id
		GROUP BY account_id, key, name, day ORDER BY account_id DESC, day DESC`
	err = c.Bun.NewRaw(query, lowest, highest, firstDay, lastDay, firstDay*24, lastDay*24+23).Scan(c.Ctx, &rows)
	return rows, err
}
