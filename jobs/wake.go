package jobs

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/riverqueue/river/riverdriver"
	"github.com/riverqueue/river/riverdriver/riversqlite"

	"github.com/sealpost/sealpost/models/database"
)

// River fetches when it polls, or when its listener is told of an insert. Polling often enough for a
// low latency costs an idle server 7% of a core. River's own notices will not do either: on SQLite
// its listener is a poll too, and on PostgreSQL it drops a notice that follows another closely. So
// the queue sends the notices itself.
//
// River does not promise that its driver interface, topic or payload will stay as they are. All
// that depends on them is in this file, and wake_test.go fails if an upgrade breaks it. The slow
// poll remains as the safety net.
const insertTopic = "river_insert"

// execer is a transaction or a pool.
type execer interface {
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
}

// notifyRiver has River fetch from a queue. Within a transaction, that happens after the commit.
func (q *Queue) notifyRiver(ctx context.Context, through execer, queue string) error {
	payload := fmt.Sprintf(`{"queue": %q}`, queue)
	if q.db.Postgres() {
		_, err := through.ExecContext(ctx, "SELECT pg_notify(current_schema() || '.' || $1, $2)", insertTopic, payload)
		return err
	}
	// The fetch cannot come too early: it needs the one connection that a transaction holds.
	select {
	case q.notices <- &riverdriver.Notification{Topic: insertTopic, Payload: payload}:
	default: // no client is listening, as in a command, or it has fetches to catch up on
	}
	return nil
}

// shortWait is the longest wait that ends with a notice. It covers the pace of a rate limit, beside
// which a poll's delay would be long.
const shortWait = time.Second

// notifyWhenDue has River fetch a job that is inserted now and due after a wait. A long wait is left to the poll.
func (q *Queue) notifyWhenDue(ctx context.Context, tx *sql.Tx, queue string, wait time.Duration) error {
	if wait <= 0 {
		return q.notifyRiver(database.Pipelined(ctx), tx, queue)
	}
	if wait <= shortWait {
		const rounding = time.Millisecond // of River's times on SQLite
		time.AfterFunc(wait+rounding, func() {
			_ = q.notifyRiver(context.Background(), q.db.Write.DB, queue) // there is still the poll
		})
	}
	return nil
}

// waitingNotices is how many notices may wait for the listener.
const waitingNotices = 256

// wakingDriver is River's SQLite driver, with a listener that is fed inside the process.
type wakingDriver struct {
	*riversqlite.Driver
	notices <-chan *riverdriver.Notification
}

func (d wakingDriver) GetListener(*riverdriver.GetListenenerParams) riverdriver.Listener {
	return localListener{d.notices}
}

type localListener struct {
	notices <-chan *riverdriver.Notification
}

func (l localListener) WaitForNotification(ctx context.Context) (*riverdriver.Notification, error) {
	select {
	case notice := <-l.notices:
		return notice, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

func (localListener) Close(context.Context) error            { return nil }
func (localListener) Connect(context.Context) error          { return nil }
func (localListener) Listen(context.Context, string) error   { return nil }
func (localListener) Unlisten(context.Context, string) error { return nil }
func (localListener) Ping(context.Context) error             { return nil }
func (localListener) Schema() string                         { return "" }
func (localListener) SetAfterConnectExec(string)             {}
