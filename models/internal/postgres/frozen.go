package postgres

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/clock"
	"github.com/sealpost/sealpost/internal/testmode"
)

// A node that freezes or loses its network keeps its locks. PostgreSQL ends an idle transaction, but waits forever
// for the rest of a half-sent statement, or for a result to be read. So every process looks for this installation's
// sessions that are waiting on their client, and terminates those that make no progress.
var (
	frozenPoll  = testmode.Timeout(2 * time.Second)
	frozenAfter = testmode.Timeout(8 * time.Second)
)

const changedUS = "coalesce((extract(epoch FROM state_change) * 1000000)::bigint, 0)"

// sessionsWaitingOnClient recognises this installation's sessions by sessionLockKey, and those of earlier releases by an account lock.
const sessionsWaitingOnClient = `SELECT pid, ` + changedUS + ` FROM pg_stat_activity
	WHERE datname = current_database() AND wait_event_type = 'Client' AND state <> 'idle' AND state_change IS NOT NULL AND pid IN (
		SELECT pid FROM pg_locks WHERE locktype = 'advisory' AND objsubid = 2 AND (
			classid = $1::text::regnamespace AND objid = $2
			OR classid = (SELECT oid FROM pg_class WHERE relnamespace = $1::text::regnamespace AND relname = 'commit_marks')))`

// stuckSession has not begun or ended a statement since ChangedUS, by the server's clock.
type stuckSession struct {
	PID       int32
	ChangedUS int64
}

// frozenSessions times each stuck session locally, so a jump of the server's clock has no effect.
type frozenSessions struct {
	schema Schema
	log    *slog.Logger

	mu    sync.Mutex
	stuck clock.Sightings[stuckSession]
}

// terminate ends the sessions that have been stuck for frozenAfter. begin is for asLogin.
func (f *frozenSessions) terminate(ctx context.Context, conn *pgx.Conn, begin string) error {
	var found []stuckSession
	err := asLogin(ctx, conn, begin, func(tx pgx.Tx) (err error) {
		rows, _ := tx.Query(ctx, sessionsWaitingOnClient, quoted(f.schema.Name), uint32(sessionLockKey))
		found, err = pgx.CollectRows(rows, pgx.RowToStructByPos[stuckSession])
		return err
	})
	if err != nil {
		return err
	}
	for _, s := range f.overdue(found) {
		f.log.Warn("ending the database session of a node that has frozen, to free its locks", "pid", s.PID)
		if err := s.terminate(ctx, conn, begin); err != nil {
			f.log.Warn("could not end a frozen node's session", "error", err, "remedy", "grant pg_signal_backend to the role that Sealpost logs in as")
			return err
		}
	}
	return nil
}

// terminate ends the session unless it has moved on. Behind a pooler, it might then be serving another client.
func (s stuckSession) terminate(ctx context.Context, conn *pgx.Conn, begin string) error {
	return asLogin(ctx, conn, begin, func(tx pgx.Tx) error {
		_, err := tx.Exec(ctx, "SELECT pg_terminate_backend(pid) FROM pg_stat_get_activity($1) WHERE "+changedUS+" = $2", s.PID, s.ChangedUS)
		return err
	})
}

func (f *frozenSessions) overdue(found []stuckSession) []stuckSession {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.stuck.Persisting(found, time.Now(), frozenAfter)
}
