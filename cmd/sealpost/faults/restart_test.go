package faults_test

import (
	"math/rand/v2"
	"sync"
	"syscall"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestKillUnderLoadLosesNothing(t *testing.T) {
	Slow(t)
	if OnPostgres() {
		t.Skip("this test is for SQLite; package postgres kills a node of a cluster")
	}
	t.Parallel()
	storage, receiver := SQLiteStorage(t), NewReceiver(t).Answer(RandomDelay)
	var load Traffic
	for range 20 {
		p := Serve(t, storage)
		stop := load.Start(t, BatchAndLaneAccounts(p, receiver)...)
		load.AwaitMore(t, 20+rand.N(100))
		var reader sync.WaitGroup
		reader.Go(func() { _, _ = p.API.Try("GET", "/api/v1/usage", "") }) // which counts, and may be cut short
		load.AwaitMore(t, rand.N(10))
		p.Kill()
		stop()
		reader.Wait()
	}
	p := Serve(t, storage)
	// Patience is less than the minute after which River would rescue the jobs by itself.
	t.Logf("%d accepted, %d repeated", load.Count(), load.AwaitArrival(t, receiver))
	for _, account := range BatchAndLaneAccounts(p, receiver) {
		account.Drain()
	}
	usage, db := p.API.Get("/api/v1/usage"), Connect(t, storage)
	for _, table := range []string{"events", "deliveries", "attempts"} {
		var counted, stored int64
		for _, n := range usage.JSON("data.#." + table).Array() {
			counted += n.Int()
		}
		Must(t, db.Read.NewRaw("SELECT count(*) FROM "+table).Scan(t.Context(), &stored))
		if counted != stored {
			t.Errorf("the usage has %d %s, and the history %d", counted, table, stored)
		}
	}
}

func TestKillDuringAHandOverResumesAtOnce(t *testing.T) {
	t.Parallel()
	storage, receiver := SQLiteStorage(t), NewReceiver(t).Answer(Hang(nil))
	p := Serve(t, storage)
	api := p.API.Account("acme")
	api.Webhook(receiver.URL, `"rate_limit":10`, `"timeout_seconds":30`)
	path := api.Delivery(api.Publish("a", "{}"))
	api.Await(path, "next_attempt_at", "") // leased to a job that has handed its lane on
	p.Kill()
	receiver.Answer(Status(200))
	Serve(t, storage).API.In("acme").Await(path, "state", "succeeded").Has("attempts.#", "1")
}

func TestGracefulRestartSendsNothingTwice(t *testing.T) {
	Slow(t)
	t.Parallel()
	storage, receiver := NewStorage(t), NewReceiver(t).Answer(RandomDelay)
	var load Traffic
	for range 4 {
		p := Serve(t, storage)
		stop := load.Start(t, BatchAndLaneAccounts(p, receiver)...)
		load.AwaitMore(t, 150)
		p.Stop()
		stop()
		Lacks(t, p.Output(), "level=ERROR")
	}
	p := Serve(t, storage)
	for _, account := range BatchAndLaneAccounts(p, receiver) {
		account.Drain()
	}
	if repeats := load.AwaitArrival(t, receiver); repeats > 0 {
		t.Errorf("%d events arrived twice", repeats)
	}
	for _, account := range BatchAndLaneAccounts(p, receiver) {
		account.Get("/deliveries?limit=250").Has("data.#(attempt_count!=1)#|#", "0")
	}
}

func TestSecondSignalAbandonsWithoutUsingAnAttempt(t *testing.T) {
	t.Parallel()
	storage, receiver := NewStorage(t), NewReceiver(t).Answer(Hang(nil))
	p := Serve(t, storage)
	api := p.API.Account("acme")
	api.Webhook(receiver.URL, `"retry_schedule":[]`, `"timeout_seconds":30`)
	path := api.Delivery(api.Publish("a", "{}"))
	receiver.Await(1)
	p.Signal(syscall.SIGTERM)
	p.Await("stopping")
	if Settle(); p.Exited() {
		t.Fatal("the server did not wait for the request in flight")
	}
	p.Stop()
	receiver.Answer(Status(200))
	Serve(t, storage).API.In("acme").Await(path, "state", "succeeded").Has("attempts.#", "1")
}
