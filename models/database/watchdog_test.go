package database

import (
	"context"
	"database/sql"
	"net"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/uptrace/bun"
	"github.com/uptrace/bun/dialect/pgdialect"
)

// testPool is one watched connection, whose sockets the test can reach.
type testPool struct {
	*sql.DB
	// failures has what the connector reported.
	failures chan error

	mu      sync.Mutex
	sockets []net.Conn
}

// openPool makes each write return only after writeDelay, although its bytes have left.
func openPool(t *testing.T, writeDelay time.Duration) *testPool {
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
	config.DialFunc = func(ctx context.Context, network, address string) (net.Conn, error) {
		socket, err := dial(ctx, network, address)
		if err != nil {
			return nil, err
		}
		pool.mu.Lock()
		defer pool.mu.Unlock()
		pool.sockets = append(pool.sockets, socket)
		return lateWriter{socket, writeDelay}, nil
	}
	pool.DB = sql.OpenDB(newConnector(config, func(err error) { pool.failures <- err }))
	pool.SetMaxOpenConns(1)
	t.Cleanup(func() { _ = pool.Close() })
	return pool
}

type lateWriter struct {
	net.Conn
	delay time.Duration
}

func (w lateWriter) Write(p []byte) (int, error) {
	defer time.Sleep(w.delay)
	return w.Conn.Write(p)
}

// On a busy machine a write can return after its answer has come. pgx has then begun to read in the
// background, and leaves a read open on a connection that waits for nothing.
func TestRestAfterALateWriteIsNotTakenForSilence(t *testing.T) {
	t.Parallel()
	pool := openPool(t, 50*time.Millisecond)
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

func TestSlowSourceOfACopyIsNotTakenForSilence(t *testing.T) {
	t.Parallel()
	db := &DB{Write: bun.NewDB(openPool(t, 0).DB, pgdialect.New())}
	err := db.inPgxTx(t.Context(), func(tx pgx.Tx) error {
		if _, err := tx.Exec(t.Context(), "CREATE TEMPORARY TABLE numbers (n bigint)"); err != nil {
			return err
		}
		return sendRows(t.Context(), tx, "numbers", []string{"n"}, func() ([]any, error) {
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
	pool := openPool(t, 0)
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
