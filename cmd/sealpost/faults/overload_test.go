package faults_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models/database"
)

func TestLockedDatabase(t *testing.T) {
	t.Parallel()
	storage := SQLiteStorage(t)
	CheckOutageRecovery(t, Serve(t, storage), func() func() {
		db, err := database.OpenSQLite(t.Context(), filepath.Join(storage.Data, server.DatabaseFile))
		Must(t, err)
		tx, err := db.Write.BeginTx(t.Context(), nil)
		Must(t, err)
		return func() { Must(t, errors.Join(tx.Rollback(), db.Close())) }
	})
}

// SQLite has no queue for its write lock, so a process gets it only if it asks between two of another's transactions.
func TestCommandsAndTheServerWriteBesideABusyProcess(t *testing.T) {
	t.Parallel()
	storage := SQLiteStorage(t)
	api := Serve(t, storage).API.Account("acme")
	db, err := database.OpenSQLite(t.Context(), filepath.Join(storage.Data, server.DatabaseFile))
	Must(t, err)
	ctx, stop := context.WithCancel(t.Context())
	var busy sync.WaitGroup
	defer func() { stop(); busy.Wait(); Must(t, db.Close()) }()
	busy.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(time.Millisecond) {
			if tx, err := db.Write.BeginTx(ctx, nil); err == nil {
				time.Sleep(100 * time.Millisecond)
				_ = tx.Rollback()
			}
		}
	})
	for i := range 5 {
		RunOn(t, storage, "user", "add", "--role", "admin", "--email", fmt.Sprint(i, "@example.com")).Want(t, 0)
		api.Publish("a", "{}")
	}
	RunOn(t, storage, "rekey", "--new-data-key").Want(t, 0, "The data key was replaced")
}

func TestHangingReceiversHoldUpNoOtherAccount(t *testing.T) {
	Slow(t)
	t.Parallel()
	p := Serve(t, NewStorage(t))
	const patient = `"timeout_seconds":30`
	one, many := NewReceiver(t).Answer(Hang(nil)), NewReceiver(t).Answer(Hang(nil))
	swamped := p.API.Account("swamped")
	swamped.Webhook(one.URL, patient)
	swamped.PublishMany(5000)
	for i := range 200 {
		account := p.API.Account(fmt.Sprint("stuck", i))
		account.Webhook(fmt.Sprint(many.URL, "/", i), patient)
		account.PublishMany(2)
	}
	many.Await(400)

	// All of this happens while the requests above still hang.
	api, receiver := p.API.Account("neighbour"), NewReceiver(t)
	api.Post(api.Webhook(receiver.URL).Path+"/test", "").Has("ok", "true")
	api.Await(api.Delivery(api.Publish("a", "{}")), "state", "succeeded")
	p.API.In("stuck199").Get("/deliveries").Has("data.#.attempt_count", "[0,0]")
	if one.Peak() > 2*16 { // a request that timed out may linger at the receiver beside its successor
		t.Errorf("one webhook had %d requests in flight", one.Peak())
	}
}

func TestSlowClientsAndOverloadAreBounded(t *testing.T) {
	Slow(t)
	t.Parallel()
	p := Serve(t, NewStorage(t))
	api, light := p.API.Account("acme"), p.API.Account("light")
	var stalled []net.Conn
	stall := func(text string) {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(p.URL, "http://"))
		Must(t, err)
		t.Cleanup(func() { _ = conn.Close() })
		_, err = io.WriteString(conn, text)
		Must(t, errors.Join(err, conn.SetDeadline(time.Now().Add(Patience))))
		stalled = append(stalled, conn)
	}
	stall("POST /api/v1/accounts/acme/events HTTP/1.1\r\nHost: x\r\n")
	var rejection Response
	Eventually(t, "a 429", func() bool { // each stalled request holds a megabyte of the budget
		stall("POST /api/v1/accounts/acme/events HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer " + AdminKey + "\r\nContent-Length: 1048576\r\n\r\n{")
		rejection = api.Post("/events", `{"type":"a","data":{"pad":"`+strings.Repeat("x", 100_000)+`"}}`)
		return rejection.Status == 429
	})
	if rejection.Header.Get("Retry-After") == "" {
		t.Error("the 429 has no Retry-After")
	}
	light.Publish("a", `{"pad":"`+strings.Repeat("x", 100_000)+`"}`)
	for _, conn := range stalled {
		if _, err := io.ReadAll(conn); err != nil {
			t.Fatalf("the server did not hang up on a client that stalled: %v", err)
		}
	}
	api.Publish("a", "{}")
}
