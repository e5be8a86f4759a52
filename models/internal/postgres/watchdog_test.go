package postgres

import (
	"bytes"
	"context"
	"database/sql"
	"errors"
	"net"
	"os"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"
)

func TestMain(m *testing.M) {
	for _, timeout := range []*time.Duration{&watchTick, &probeAfter, &minProbeTimeout, &giveUpAfter} {
		*timeout /= 4
	}
	m.Run()
}

// slowProbe is a probe timeout that a busy machine does not reach.
const slowProbe = 30 * time.Second

// testPool is one watched connection, whose sockets the test can reach.
type testPool struct {
	*sql.DB
	// failures has what the connector reported.
	failures chan error

	mu      sync.Mutex
	sockets []net.Conn
}

// network is how a testPool's connections behave.
type network struct {
	// writeDelay is how long a write takes to return, although its bytes have left.
	writeDelay time.Duration
	// beforeLaterDials runs before each dial but the first, that is, before the watchdog's.
	beforeLaterDials func(context.Context) error
	// reportDelay is how long a failure takes to be reported.
	reportDelay time.Duration
	// dropWrites is a text. Writes that contain it get lost.
	dropWrites string
}

func openPool(t *testing.T, faults network) *testPool {
	t.Helper()
	url := os.Getenv("TEST_POSTGRES_URL")
	if url == "" && os.Getenv("CI") == "" {
		t.Skip("set TEST_POSTGRES_URL to run the tests that need PostgreSQL")
	}
	config, err := pgx.ParseConfig(url)
	if err != nil {
		t.Fatal(err)
	}
	pool := &testPool{failures: make(chan error, 100)}
	dial := config.DialFunc
	var dials atomic.Int32
	config.DialFunc = func(ctx context.Context, protocol, address string) (net.Conn, error) {
		if dials.Add(1) > 1 && faults.beforeLaterDials != nil {
			if err := faults.beforeLaterDials(ctx); err != nil {
				return nil, err
			}
		}
		socket, err := dial(ctx, protocol, address)
		if err != nil {
			return nil, err
		}
		pool.mu.Lock()
		defer pool.mu.Unlock()
		pool.sockets = append(pool.sockets, socket)
		return faultyWriter{socket, faults}, nil
	}
	report := func(err error) {
		time.Sleep(faults.reportDelay)
		pool.failures <- err
	}
	c := newConnector(config, slowProbe, report)
	c.schema.Name = "public"
	c.hosts.mayCancel.Store(true)
	pool.DB = sql.OpenDB(c)
	pool.SetMaxOpenConns(1)
	t.Cleanup(func() { _ = pool.Close() })
	return pool
}

type faultyWriter struct {
	net.Conn
	faults network
}

func (w faultyWriter) Write(p []byte) (int, error) {
	if w.faults.dropWrites != "" && bytes.Contains(p, []byte(w.faults.dropWrites)) {
		return len(p), nil
	}
	defer time.Sleep(w.faults.writeDelay)
	return w.Conn.Write(p)
}

// On a busy machine a write can return after its response has arrived. pgx has then begun to read in the
// background, and leaves a read pending on an idle connection.
func TestIdleConnectionAfterASlowWriteIsNotClosed(t *testing.T) {
	t.Parallel()
	pool := openPool(t, network{writeDelay: 50 * time.Millisecond})
	tx, err := pool.BeginTx(t.Context(), nil)
	if err != nil {
		t.Fatal(err)
	}
	select {
	case err := <-pool.failures:
		t.Errorf("reported for a healthy connection: %v", err)
	case <-time.After(giveUpAfter):
	}
	if err := tx.Commit(); err != nil {
		t.Errorf("the transaction did not survive: %v", err)
	}
}

func TestSlowStatementSurvivesAFailedOrSlowProbe(t *testing.T) {
	t.Parallel()
	outOfFiles := func(context.Context) error { return os.NewSyscallError("socket", syscall.EMFILE) }
	slow := func(context.Context) error {
		time.Sleep(minProbeTimeout)
		return nil
	}
	for name, faults := range map[string]network{
		"no file descriptor is left":            {beforeLaterDials: outOfFiles},
		"a connect is slow, as the URL expects": {beforeLaterDials: slow},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			if _, err := openPool(t, faults).ExecContext(t.Context(), "SELECT pg_sleep($1)", (giveUpAfter + probeAfter).Seconds()); err != nil {
				t.Error(err)
			}
		})
	}
}

// The log keeps only the first of an outage's failures, so that must be the cause and not its effect.
func TestSilenceIsReportedBeforeItsCallerFails(t *testing.T) {
	t.Parallel()
	pool := openPool(t, network{reportDelay: 200 * time.Millisecond, dropWrites: "never arrives"})
	_, err := pool.ExecContext(t.Context(), "SELECT 'never arrives'")
	pool.failures <- err
	if first := <-pool.failures; !errors.Is(first, errSilent) {
		t.Errorf("the first failure is %v", first)
	}
}

func TestCopyFromASlowSourceIsNotClosed(t *testing.T) {
	t.Parallel()
	db := &DB{Pool: bun.NewDB(openPool(t, network{}).DB, pgdialect.New())}
	err := db.InPgxTx(t.Context(), func(tx pgx.Tx) error {
		if _, err := tx.Exec(t.Context(), "CREATE TEMPORARY TABLE numbers (n bigint)"); err != nil {
			return err
		}
		return CopyRows(t.Context(), tx, "numbers", []string{"n"}, func() ([]any, error) {
			time.Sleep(giveUpAfter)
			return nil, nil
		})
	})
	if err != nil {
		t.Error(err)
	}
}

func TestPoolClosesOverADeadConnection(t *testing.T) {
	t.Parallel()
	pool := openPool(t, network{})
	if err := pool.PingContext(t.Context()); err != nil {
		t.Fatal(err)
	}
	pool.mu.Lock()
	for _, socket := range pool.sockets {
		_ = socket.Close() // as the watchdog does
	}
	pool.mu.Unlock()
	if err := pool.Close(); err != nil {
		t.Errorf("a clean stop fails: %v", err)
	}
}
