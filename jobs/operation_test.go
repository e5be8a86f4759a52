package jobs_test

import (
	"log/slog"
	"strconv"
	"sync"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/jobs"
	"github.com/sealpost/sealpost/models"
)

// twoWrites is more deliveries than an operation handles before it answers.
const twoWrites = 520

// whileStopped gives fn the traffic of all accounts while no job runs.
func whileStopped(t *testing.T, s *Server, fn func(models.Traffic)) {
	t.Helper()
	s.Restart(func() {
		in, err := s.Config.Open(t.Context(), models.Config{Clock: s.Clock, Log: slog.New(slog.DiscardHandler)})
		Must(t, err)
		defer in.Close()
		all, err := in.Store.AllTraffic(models.Operator("test"))
		Must(t, err)
		fn(all)
	})
}

// startUnfinished starts an operation that has steps left.
func startUnfinished(t *testing.T, all models.Traffic, action models.Action, state models.State) string {
	t.Helper()
	o, err := all.StartOperation(t.Context(), models.OperationInput{Action: action, Filter: models.DeliveryFilter{State: state}})
	if Must(t, err); o.Done() || o.Total != twoWrites {
		t.Fatalf("the operation is %+v", o)
	}
	return o.UID
}

// pausedBacklog leaves twoWrites deliveries waiting for the installation's pause.
func pausedBacklog(t *testing.T) (*Server, API, *Receiver) {
	s, api, receiver := setUp(t)
	api.Webhook(receiver.URL)
	s.API.Do("PUT", "/api/v1/pause", "").Want(200)
	api.PublishMany(twoWrites)
	return s, api, receiver
}

func TestNothingIsSentWhileACancellationRunsEvenWithoutItsJob(t *testing.T) {
	s, api, receiver := pausedBacklog(t)
	s.MayHaveOrphans = true
	var id string
	whileStopped(t, s, func(all models.Traffic) {
		id = startUnfinished(t, all, models.CancelAction, models.Pending)
		Must(t, all.Resume(t.Context(), "", nil))
		execWhileStopped(t, s, "UPDATE river_job SET scheduled_at = '2999-01-01 00:00:00' WHERE kind = 'operation'")
	})
	later := api.Publish("a", "{}")
	receiver.Exactly(0)
	api.Get(api.Delivery(later)).Has("waiting_for", "paused")

	s.Restart(func() { execWhileStopped(t, s, "DELETE FROM river_job WHERE kind = 'operation'") })
	total := strconv.Itoa(twoWrites)
	s.API.Await("/api/v1/operations/"+id, "done", "true").Has("total", total, "processed", total, "changed", total)
	if got := receiver.Exactly(1)[0].Header.Get("Webhook-Id"); got != later {
		t.Errorf("%s was sent", got)
	}
	api.Get("/deliveries?total=true&limit=1&operation_id="+id).Has("total", total, "data.0.state", "skipped", "data.0.cancelled", "true")
	s.API.Get("/api/v1/audit?object="+id).Has("data.#.action", `["operation.cancel"]`, "data.0.operation_id", id)
	Contains(t, s.Log.String(), jobs.OrphansFound)
}

func TestAStoppedCancellationReleasesTheRest(t *testing.T) {
	s, api, receiver := pausedBacklog(t)
	var id string
	whileStopped(t, s, func(all models.Traffic) {
		id = startUnfinished(t, all, models.CancelAction, models.Pending)
		_, err := all.StopOperation(t.Context(), id)
		Must(t, err)
		Must(t, all.Resume(t.Context(), "", nil))
	})
	receiver.Exactly(twoWrites - 500)
	s.API.Do("DELETE", "/api/v1/operations/"+id, "").Want(200).Has("done", "true", "changed", "500", "stopped_by", "operator")
	s.API.Get("/api/v1/audit?object="+id).Has("data.#.detail", `["it had cancelled 500 of 520 deliveries","520 deliveries, chosen by state pending"]`)
	s.User("admin@example.com", models.RoleAdmin).Open("/admin/audit?q=pending").Want(200, "began to cancel")
	api.Get("/deliveries?state=cancelled&total=true&limit=1").Has("total", "500")
}

func TestACancellationDoesNotPretendToStopAResendThatIsRunning(t *testing.T) {
	s, api, receiver := pausedBacklog(t)
	const cancelAll = `{"action":"cancel","filter":{"type":"*"}}`
	api.Await("/operations/"+api.Post("/operations", cancelAll).Want(202).Text("id"), "done", "true")
	var id string
	whileStopped(t, s, func(all models.Traffic) {
		id = startUnfinished(t, all, models.ResendAction, models.Cancelled)
		execWhileStopped(t, s, "UPDATE river_job SET scheduled_at = '2999-01-01 00:00:00' WHERE kind = 'operation'")
	})
	api.Post("/operations", cancelAll).Want(409, id)
	s.API.Do("DELETE", "/api/v1/operations/"+id, "").Want(200)
	api.Post("/operations", cancelAll).Want(202).Has("changed", "500")
	s.API.Do("DELETE", "/api/v1/pause", "").Want(204)
	receiver.Exactly(0)
}

func TestCancellingARetryLetsAnOrderedWebhookGoOn(t *testing.T) {
	_, api, receiver := setUp(t)
	api.Webhook(receiver.Answer(failFirst(1)).URL, `"ordered":true`, `"retry_schedule":[3600]`)
	api.Await(api.Delivery(api.Publish("a", "{}")), "attempt_count", "1")
	next := api.Delivery(api.Publish("a", "{}"))
	receiver.Exactly(1)
	api.Post("/operations", `{"action":"cancel","filter":{"state":"retrying"}}`).Want(202).Has("changed", "1")
	api.Await(next, "state", "succeeded")
}

func TestTwoResendsAtOnceSendEachDeliveryOnceAndInOrder(t *testing.T) {
	s, api, receiver := setUp(t)
	Slow(t)
	webhook := api.Webhook(receiver.URL, `"ordered":true`, `"enabled":false`)
	publishNumbered(api, 0, twoWrites)
	api.Do("PATCH", webhook.Path, `{"enabled":true}`).Want(200)
	var both sync.WaitGroup
	for _, node := range []*Server{s, otherNode(t, s)} {
		both.Go(func() {
			node.API.In("acme").Post("/operations", `{"action":"resend","filter":{"state":"missed"}}`).Want(202)
		})
	}
	both.Wait()
	Within(t, 4*Patience, "the backlog", func() bool { return len(receiver.Requests()) >= twoWrites })
	wantInOrder(t, receiver.Exactly(twoWrites))
}

func TestAResendLeavesAloneWhatWasSentBeforeItsTurn(t *testing.T) {
	s, api, receiver := setUp(t)
	webhook := api.Webhook(receiver.URL, `"enabled":false`)
	api.PublishMany(twoWrites)
	api.Do("PATCH", webhook.Path, `{"enabled":true}`).Want(200)
	var id string
	whileStopped(t, s, func(all models.Traffic) {
		id = startUnfinished(t, all, models.ResendAction, models.Missed)
		execWhileStopped(t, s, "UPDATE river_job SET scheduled_at = '2999-01-01 00:00:00' WHERE kind = 'operation'")
	})
	api.Post(webhook.Path+"/recover", "").Want(202).Has("total", "20")
	receiver.Await(twoWrites)
	api.Drain()
	s.Restart(func() {
		execWhileStopped(t, s, "UPDATE river_job SET scheduled_at = created_at WHERE kind = 'operation'")
	})
	s.API.Await("/api/v1/operations/"+id, "done", "true").Has("processed", strconv.Itoa(twoWrites), "changed", "500")
	receiver.Exactly(twoWrites)
}

func TestOnlyAnAdminBringsBackWhatWasCancelled(t *testing.T) {
	s, admin, receiver := setUp(t)
	owner := ownKey(admin)
	token := s.API.As(s.API.Post("/api/v1/auth/app-portal-access/acme", "").Text("token"))
	webhook := admin.Webhook(receiver.Answer(Status(500)).URL, `"retry_schedule":[]`, `"format":"svix"`)
	event := admin.Publish("wrong.price", "{}")
	delivery := admin.Delivery(event)
	admin.Await(delivery, "state", "failed")
	receiver.Answer(Status(200))
	id := s.API.Post("/api/v1/operations", `{"action":"cancel","filter":{"type":"wrong.*"}}`).Want(202).Has("total", "1", "done", "true").Text("id")
	owner.Get(delivery).Has("state", "skipped", "cancelled", "true", "attempts.0.status_code", "500")
	owner.Get("/deliveries?state=missed").Has("data.#", "0")

	endpoint := "/endpoint/" + webhook.ID
	owner.Post(delivery+"/resend", "").Want(403, "only an admin")
	token.Post("/api/v1/app/acme/msg/"+event+endpoint+"/resend", "").Want(403)
	s.API.Post("/api/v1/app/acme/msg/"+event+endpoint+"/resend", "").Want(409) // a platform passes its customers' clicks on with this key
	token.Post("/api/v1/app/acme"+endpoint+"/recover", `{"since":"2020-01-01T00:00:00Z"}`).Want(202)
	owner.Post("/operations", `{"action":"resend","filter":{"state":"Cancelled"}}`).Want(403, "only an admin")
	for _, api := range []API{owner, admin} {
		api.Post(webhook.Path+"/recover", "").Want(202).Has("total", "0")
		api.Post("/operations", `{"action":"resend","filter":{"state":"skipped"}}`).Want(202).Has("total", "0")
		api.Post("/operations", `{"action":"resend","filter":{"operation_id":"`+id+`"},"dry_run":true}`).Want(202).Has("total", "0", "left_out.cancelled", "1")
	}
	receiver.Exactly(1)

	admin.Post("/operations", `{"action":"resend","filter":{"state":"cancelled"}}`).Want(202).Has("changed", "1")
	admin.Await(delivery, "state", "succeeded").Has("cancelled", "false")
	admin.Get("/deliveries?operation_id="+id).Has("data.#", "1")
}

func TestARequestInFlightCountsDespiteItsCancellation(t *testing.T) {
	_, api, receiver := setUp(t)
	release := make(chan struct{})
	api.Webhook(receiver.Answer(Hang(release)).URL)
	delivery := api.Delivery(api.Publish("a", "{}"))
	receiver.Await(1)
	api.Post("/operations", `{"action":"cancel","filter":{"state":"pending"}}`).Want(202).Has("changed", "1")
	close(release)
	api.Await(delivery, "state", "succeeded").Has("cancelled", "false", "attempts.0.trigger", "first")
}

func TestEachAttemptSaysWhyItWasMade(t *testing.T) {
	_, admin, receiver := setUp(t)
	owner := ownKey(admin)
	webhook := admin.Webhook(receiver.Answer(Status(500)).URL, `"retry_schedule":[0]`)
	delivery := admin.Delivery(admin.Publish("a", "{}"))
	admin.Await(delivery, "state", "failed")
	owner.Post(webhook.Path+"/recover", "").Want(202)
	admin.Await(delivery, "state", "failed")
	receiver.Answer(Status(200))
	admin.Post(delivery+"/resend", "").Want(202)
	admin.Await(delivery, "state", "succeeded")
	owner.Post("/operations", `{"action":"resend","filter":{"type":"a"}}`).Want(202)
	admin.Await(delivery, "attempts.#.trigger", `["first","retry","recovery","retry","resend","resend"]`).
		Has("attempts.#.by", `[null,null,"key own",null,"key --admin-key","key own"]`)

	test := owner.Post(webhook.Path+"/test", "").Text("delivery_id")
	admin.Get("/deliveries/"+test).Has("attempts.0.trigger", "test", "attempts.0.by", "key own")
}
