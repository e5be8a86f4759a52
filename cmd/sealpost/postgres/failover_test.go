package postgres_test

import (
	"net/url"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func TestFailoverToAStandby(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	primary := StartCluster(t)
	standby := primary.Standby()
	p, api, name, receiver := serveThroughRelay(t, primary.URL)
	p.API.Account("batch").Webhook(receiver.URL)
	var load Traffic
	stop := load.Start(t, api, p.API.In("batch"))
	api = p.API.Account("probe")
	load.AwaitMore(t, 50)

	// The name leads to the standby for a while before that is promoted.
	primary.Crash()
	name.Retarget(standby.Addr())
	before := name.Accepted()
	Eventually(t, "connections to the standby", func() bool { return name.Accepted() > before+5 })
	api.Post("/events", EmptyEvent).Want(503)
	standby.Promote()

	AwaitPublishing(t, api)
	for range 50 {
		api.Publish("a", "{}")
	}
	load.AwaitMore(t, 50)
	stop()
	load.AwaitArrival(t, receiver)
	p.API.Get("/metrics").Lacks(`sealpost_own_failures_total{cause="database"} 0`)
}

func TestPoolDoesNotStayOnAStandby(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	primary := StartCluster(t)
	standby := primary.Standby()
	_, api, name, _ := serveThroughRelay(t, primary.URL)
	name.Retarget(standby.Addr())
	name.Reset()
	before := name.Accepted()
	Eventually(t, "connections to the standby", func() bool {
		api.Post("/events", EmptyEvent).Want(503)
		return name.Accepted() > before+5
	})
	name.Retarget(primary.Addr())
	AwaitPublishing(t, api)
	api.PublishMany(90)
}

func TestPrimaryThatTurnsReadOnlyIsLeft(t *testing.T) {
	Slow(t)
	SkipUnlessPostgres(t)
	t.Parallel()
	old := StartCluster(t)
	next := old.Standby()
	_, api, name, _ := serveThroughRelay(t, old.URL)
	api.Await(api.Delivery(api.Publish("a", "{}")), "state", "succeeded")
	Exec(t, old.URL, "ALTER SYSTEM SET default_transaction_read_only = on")
	Exec(t, old.URL, "SELECT pg_reload_conf()") // its connections stay open
	Eventually(t, "the old primary to refuse", func() bool { return api.Post("/events", EmptyEvent).Status == 503 })
	next.Promote()
	name.Retarget(next.Addr())
	AwaitPublishing(t, api)
}

func TestStandbyIsRejectedAtStart(t *testing.T) {
	SkipUnlessPostgres(t)
	t.Parallel()
	database, err := url.Parse(NewPostgres(t))
	Must(t, err)
	Exec(t, database.String(), "ALTER DATABASE "+database.Path[1:]+" SET default_transaction_read_only = on")
	ServeCommand(server.Storage{Data: t.TempDir(), Database: database.String()}).Run(t).Want(t, 1, "read only")
}
