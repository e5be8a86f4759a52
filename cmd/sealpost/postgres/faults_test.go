package postgres_test

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// accountLocks counts those of this database, and takes further conditions.
const accountLocks = `SELECT count(*) FROM pg_locks JOIN pg_stat_activity USING (pid)
	WHERE locktype = 'advisory' AND classid = 'commit_marks'::regclass AND datname = current_database() AND `

// A relay picks the moment at which the node freezes.
func TestFrozenNode(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	for name, c := range map[string]struct {
		trap       func(r *Relay, text string)
		state, log string
	}{
		"between statements":         {trap: (*Relay).ForgetAfter, state: "idle in transaction"},
		"with a statement half sent": {trap: (*Relay).ForgetAt, state: "active", log: "ending the database session of a node that has frozen"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			storage, receiver := SharedStorage(t, NewPostgres(t)), NewReceiver(t)
			healthy, locks := Serve(t, storage), NewSession(t, storage.Database)
			locked, other := healthy.API.Account("locked"), healthy.API.Account("other")
			other.Webhook(receiver.URL)
			locked.Publish("a", "{}")
			relay, through := RelayURL(t, storage.Database)
			storage.Database = through
			frozen := Serve(t, storage)

			c.trap(relay, "goes.with.the.lock")
			answer := make(chan int, 1)
			go func() {
				r, _ := frozen.API.In("locked").With("Idempotency-Key", "goes.with.the.lock").Try("POST", "/events", EmptyEvent)
				answer <- r.Status
			}()
			hasLock := func() bool {
				return locks.Count(accountLocks+"granted AND wait_event = 'ClientRead' AND state = '"+c.state+"'") > 0
			}
			Eventually(t, "the trap", relay.Sprung)
			frozen.Signal(syscall.SIGSTOP) // before its own watchdog ends the session
			since := time.Now()
			Eventually(t, "the node to have the lock", hasLock)

			locked.Publish("a", "{}") // shares the lock
			waiting := make(chan struct{})
			go func() {
				defer close(waiting)
				_, _ = locked.Try("POST", "/keys", `{"name":"k"}`)
			}()
			Eventually(t, "the healthy node to meet the lock", waitsForLock(locks, accountLocks+"NOT granted"))
			other.Publish("a", "{}")
			if !hasLock() {
				t.Error("a publish had to wait until the lock was taken away")
			}
			receiver.Await(1)
			Eventually(t, "it to be ready", func() bool { return healthy.API.Do("GET", "/readyz", "").Status == 200 })

			<-waiting
			AwaitExclusiveWrite(t, locked)
			t.Logf("the account was locked for %s", time.Since(since).Round(100*time.Millisecond))
			Contains(t, healthy.Output(), c.log)

			frozen.Signal(syscall.SIGCONT)
			if status := <-answer; status != 503 {
				t.Errorf("the request that had frozen got %d", status)
			}
			AwaitPublishing(t, frozen.API.In("locked"))
		})
	}
}

func TestClockOfPostgresDoesNotMatter(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	for _, offset := range []string{"-10m", "+10m"} {
		cluster := StartClusterWithClock(t, offset)
		if seconds := NewSession(t, cluster.URL).Count("SELECT extract(epoch FROM now())::bigint"); time.Since(time.Unix(int64(seconds), 0)).Abs() < time.Minute {
			t.Fatal("the server's clock is right")
		}
		p := Serve(t, SharedStorage(t, cluster.URL))
		CheckDelivery(t, p)
		p.Stop()
	}
}

func TestFullDiskOfPostgres(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	if os.Geteuid() != 0 {
		t.Skip("only root may mount a small disk")
	}
	disk, err := os.MkdirTemp("", "sealpost-disk-")
	Must(t, err)
	run := func(args ...string) {
		if output, err := exec.Command(args[0], args[1:]...).CombinedOutput(); err != nil { //nolint:noctx // it also runs after the test
			t.Fatalf("%s: %v: %s", args, err, output)
		}
	}
	run("mount", "-t", "tmpfs", "-o", "size=32m", "tmpfs", disk)
	t.Cleanup(func() {
		run("umount", "--lazy", disk)
		Must(t, os.Remove(disk))
	})
	run("chown", "postgres", disk)
	cluster := StartCluster(t)
	Exec(t, cluster.URL, fmt.Sprintf("CREATE TABLESPACE small LOCATION '%s'", disk))
	Exec(t, cluster.URL, "CREATE DATABASE cramped TABLESPACE small")
	p := Serve(t, SharedStorage(t, strings.Replace(cluster.URL, "/postgres?", "/cramped?", 1)))
	api := p.API.Account("acme")

	ballast := disk + "/ballast"
	if err := os.WriteFile(ballast, make([]byte, 32<<20), 0o600); !errors.Is(err, syscall.ENOSPC) {
		t.Fatalf("the disk is not full: %v", err)
	}
	Eventually(t, "a publish to fail", func() bool { return api.Post("/events", EmptyEvent).Status == 503 })
	for range 3 {
		Settle() // outlasts the cache of /readyz
		p.API.Do("GET", "/readyz", "").Want(503)
	}
	Must(t, os.Remove(ballast))
	Eventually(t, "readiness", func() bool { return p.API.Do("GET", "/readyz", "").Status == 200 })
	CheckDelivery(t, p)
}
