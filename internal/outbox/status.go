package outbox

import (
	"context"
	"fmt"
	"strings"
	"time"
)

const (
	// statusTimeout keeps a page or a scrape from waiting for a database that is down.
	statusTimeout = 3 * time.Second
	// maxListed is the most failed rows that a Status lists.
	maxListed = 20
)

// Status is the state of the table, which is the same on every node.
type Status struct {
	Table string
	// Problem says why the table cannot be read. The rest is then empty.
	Problem string

	Pending int64
	// Lag is the age of the oldest pending row, by its database's clock.
	Lag    time.Duration
	Failed int64
	// Listed are the newest failed rows.
	Listed []FailedRow
}

// FailedRow is a row with an error.
type FailedRow struct {
	ID                   int64
	Account, Type, Error string
	CreatedAt            time.Time
}

// Status measures the table.
func (t *Table) Status(ctx context.Context) Status {
	ctx, cancel := context.WithTimeout(ctx, statusTimeout)
	defer cancel()
	status := Status{Table: t.name}
	if err := t.measure(ctx, &status); err != nil {
		return Status{Table: t.name, Problem: err.Error()}
	}
	return status
}

func (t *Table) measure(ctx context.Context, s *Status) error {
	failed := fmt.Sprintf("FROM %s WHERE NOT (%s)", t.sql.table, t.sql.pending)
	counts := fmt.Sprintf("SELECT count(*), %s, %s, (SELECT count(*) %s) FROM %s WHERE %s",
		t.sql.epoch("min(created_at)"), t.sql.epoch(t.sql.now), failed, t.sql.table, t.sql.pending)
	var oldest, now string
	err := t.query(ctx, counts, false, func(row scanner) error { return row.Scan(&s.Pending, &oldest, &now, &s.Failed) })
	if from, _ := Time(oldest); !from.IsZero() {
		until, _ := Time(now)
		s.Lag = max(until.Sub(from), 0)
	}
	if err != nil || s.Failed == 0 {
		return err
	}
	list := fmt.Sprintf("SELECT id, left(%s, 130), left(%s, 130), left(error, 1000), %s %s ORDER BY id DESC LIMIT %d",
		t.sql.text("account"), t.sql.text("type"), t.sql.epoch("created_at"), failed, maxListed)
	return t.query(ctx, list, false, func(row scanner) error {
		var r FailedRow
		var createdAt string
		err := row.Scan(&r.ID, &r.Account, &r.Type, &r.Error, &createdAt)
		for _, text := range []*string{&r.Account, &r.Type, &r.Error} {
			*text = strings.ToValidUTF8(*text, "\ufffd")
		}
		r.CreatedAt, _ = Time(createdAt)
		s.Listed = append(s.Listed, r)
		return err
	})
}
