package jobs

import (
	"context"
	"database/sql"
	"fmt"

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

// wake has River fetch from a queue once the transaction has committed.
func (q *Queue) wake(ctx context.Context, tx *sql.Tx, queue string) error {
	payload := fmt.Sprintf(`{"queue": %q}`, queue)
	if q.db.Postgres() {
		_, err := tx.ExecContext(database.Pipelined(ctx), "SELECT pg_notify(current_schema() || '.' || $1, $2)", insertTopic, payload)
		return err
	}
	// The fetch cannot come too early: it needs the one connection that this transaction holds.
	select {
	case q.notices <- &riverdriver.Notification{Topic: insertTopic, Payload: payload}:
	default: // no client is listening, as in a command, or it has fetches to catch up on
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
