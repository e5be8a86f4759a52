package faults_test

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// TestSoak mixes network faults, restarts, freezes and steps of the clock under live traffic. The seed fixes which faults come
// and for how long; how they fall against the traffic is left to the scheduler.
func TestSoak(t *testing.T) {
	Slow(t)
	t.Parallel()
	seed, seedErr := strconv.ParseUint(cmp.Or(os.Getenv("SOAK_SEED"), "1"), 10, 64)
	Must(t, seedErr)
	length, err := time.ParseDuration(cmp.Or(os.Getenv("SOAK_TIME"), "0s"))
	Must(t, err)
	if seed == 0 {
		seed = rand.Uint64()
	}
	t.Logf("SOAK_SEED=%d", seed)

	s := newSoak(t)
	random := rand.New(rand.NewPCG(seed, 0))
	ctx, stop := context.WithTimeout(t.Context(), length+10*time.Minute)
	var publishers sync.WaitGroup
	defer publishers.Wait()
	defer stop()
	for _, stream := range s.streams {
		publishers.Go(func() { stream.publish(ctx, t) })
	}
	for start := time.Now(); ; {
		s.round(random)
		if time.Since(start) >= length {
			break
		}
	}
	stop()
	publishers.Wait()
	s.check()
}

// soak is one server with a relay to each thing that it talks to.
type soak struct {
	t       *testing.T
	command Command
	server  *Process
	// peers are two more nodes, on PostgreSQL. They share the traffic and the work, and are never stopped.
	peers    []*Process
	setAhead func(time.Duration)
	// front has no faults. It keeps the server's address the same across restarts.
	front   *Relay
	api     API
	admin   Visitor
	relays  []namedRelay
	streams []*stream
	mailbox *Mailbox
	invited []string
}

type namedRelay struct {
	*Relay
	name string
}

// stream is one account's traffic to its one webhook.
type stream struct {
	name string
	// apis has a client for each node. They take turns.
	apis     []API
	receiver *Receiver
	// ordered streams publish each event until it is accepted, so that their order is known.
	ordered bool
	// accepted got a 202. refused got a 503 that did not say that the event might be stored.
	accepted, refused []int
}

func newSoak(t *testing.T) *soak {
	s := &soak{t: t, mailbox: NewMailbox(t, 0)}
	relay := func(name, url string) string {
		r, through := RelayURL(t, url)
		s.relays = append(s.relays, namedRelay{r, name})
		return through
	}
	storage := NewStorage(t)
	if OnPostgres() {
		storage.Database = relay("database", storage.Database)
	}
	s.command, s.setAhead = withClock(t, ServeCommand(storage,
		"--proxy", relay("proxy", NewProxy(t).URL), "--smtp", relay("mail server", "smtp://"+s.mailbox.Addr), "--mail-from", "sealpost@example.com"))
	s.server = s.command.Start(t).Listening()
	if OnPostgres() {
		s.peers = []*Process{s.command.Start(t).Listening(), s.command.Start(t).Listening()}
	}
	front, url := RelayURL(t, s.server.URL)
	s.front, s.api = front, NewAPI(t, url, AdminKey)
	RunOn(t, storage, "user", "add", "--email", "admin@example.com", "--role", "admin", "--password-stdin").Want(t, 0)
	s.admin = NewVisitor(t, url).SignIn("admin@example.com")

	add := func(name string, receiver *Receiver, url string, fields ...string) {
		api := s.api.Account(name)
		api.Webhook(url, append(fields, `"event_types":["test.event"]`, `"disable_after":1`, `"timeout_seconds":3`)...)
		apis := []API{api}
		for _, peer := range s.peers {
			apis = append(apis, peer.API.In(name))
		}
		s.streams = append(s.streams, &stream{name: name, apis: apis, receiver: receiver.Answer(RandomDelay), ordered: slices.Contains(fields, `"ordered":true`)})
	}
	// A receiver's own network may cost it attempts, so these have retries to spare.
	patient := `"retry_schedule":[` + strings.Repeat("1,", 99) + "1]"
	plain, line := NewReceiver(t), NewReceiver(t)
	secure, trust := NewHTTP2Receiver(t)
	add("http1", plain, relay("HTTP/1.1 receiver", plain.URL), patient)
	add("http2", secure, relay("HTTP/2 receiver", secure.URL), patient, trust)
	add("ordered", line, relay("ordered receiver", line.URL), patient, `"ordered":true`)
	paced := NewReceiver(t)
	add("paced", paced, paced.URL, patient, `"rate_limit":500`)
	// This one meets only Sealpost's own faults. Were those held against it, it would soon be disabled.
	direct := NewReceiver(t)
	add("strict", direct, direct.URL, `"retry_schedule":[0,0,0]`)
	return s
}

type fault struct {
	name  string
	begin func(*Relay)
}

var faults = []fault{
	{"drop", (*Relay).Drop},
	{"freeze", (*Relay).Freeze},
	{"forget", (*Relay).Forget},
	{"reset", (*Relay).Reset},
	{"delay", func(r *Relay) { r.Delay(150 * time.Millisecond) }},
}

// The server's own faults.
const (
	killed = iota
	stopped
	frozen
	clockAhead
)

// round has five steps, in which each relay has each fault once, and the server each of its own.
func (s *soak) round(random *rand.Rand) {
	order := make([][]int, len(s.relays))
	for i := range order {
		order[i] = random.Perm(len(faults))
	}
	own := random.Perm(len(faults))
	for step := range faults {
		s.invite()
		var applied []string
		switch own[step] {
		case frozen:
			s.server.Signal(syscall.SIGSTOP)
			applied = append(applied, "server frozen")
		case clockAhead:
			s.setAhead(time.Hour)
			applied = append(applied, "clock an hour ahead")
		}
		for i, relay := range s.relays {
			f := faults[order[i][step]]
			f.begin(relay.Relay)
			applied = append(applied, f.name+" "+relay.name)
			time.Sleep(time.Duration(random.IntN(200)) * time.Millisecond)
		}
		time.Sleep(time.Duration(random.IntN(4000)) * time.Millisecond)
		signal, restart := map[int]syscall.Signal{killed: syscall.SIGKILL, stopped: syscall.SIGTERM}[own[step]]
		if restart {
			s.front.Retarget("") // another test's server may get the port next
			s.server.Signal(signal)
			applied = append(applied, "server "+signal.String())
		}
		s.t.Log(strings.Join(applied, ", "))
		for _, relay := range s.relays {
			relay.Heal()
		}
		s.setAhead(0)
		if own[step] == frozen {
			s.checkPeersCanWrite()
			s.server.Signal(syscall.SIGCONT)
		}
		if restart {
			Lacks(s.t, s.server.Wait().Output, "a request failed", "panic", "DATA RACE")
			s.server = s.command.Start(s.t).Listening()
			s.front.Retarget(strings.TrimPrefix(s.server.URL, "http://"))
		}
		time.Sleep(time.Duration(1000+random.IntN(3000)) * time.Millisecond)
	}
}

// checkPeersCanWrite checks that the other nodes can write to every account, whatever the frozen one had locked.
func (s *soak) checkPeersCanWrite() {
	for _, stream := range s.streams {
		for _, api := range stream.apis[1:] {
			AwaitPublishing(s.t, api)
			AwaitExclusiveWrite(s.t, api)
		}
	}
}

// invite has the server send an e-mail, if it can take the request just now.
func (s *soak) invite() {
	address := fmt.Sprintf("user%d@example.com", rand.Int64())
	if r, err := s.admin.Try("POST", "/admin/users", Form("email", address, "role", "support")); err == nil && r.Status == 303 {
		s.invited = append(s.invited, address)
	}
}

func (s *stream) publish(ctx context.Context, t *testing.T) {
	pause := 25 * time.Millisecond
	if s.ordered {
		pause *= 10 // one at a time, it could not catch up otherwise
	}
	for n, turn := 0, 0; ctx.Err() == nil; time.Sleep(pause) {
		api := s.apis[turn%len(s.apis)]
		turn++
		if s.ordered {
			api = api.With("Idempotency-Key", strconv.Itoa(n))
		}
		r, err := api.Try("POST", "/events", fmt.Sprintf(`{"type":"test.event","data":{"n":%d}}`, n))
		switch {
		case err != nil: // the server is restarting
		case r.Status == 202:
			s.accepted = append(s.accepted, n)
		case r.Status != 503:
			t.Errorf("%s: publish: %d %s", s.name, r.Status, r.Body)
		case !s.ordered && !strings.Contains(r.Body, "may have stored"):
			s.refused = append(s.refused, n)
		}
		if !s.ordered || r.Status == 202 {
			n++
		}
	}
}

func (s *soak) check() {
	t := s.t
	Within(t, 5*time.Minute, "the backlog to drain", func() bool {
		return strings.Contains(s.server.API.Do("GET", "/metrics", "").Body, "\nsealpost_deliveries_pending 0\n")
	})
	for _, stream := range s.streams {
		stream.check(t)
	}
	Within(t, 5*time.Minute, "every invitation", func() bool {
		all := strings.Join(s.mailbox.Messages(), "")
		return !slices.ContainsFunc(s.invited, func(address string) bool { return !strings.Contains(all, "To: "+address) })
	})
	t.Logf("%d invitations, %d e-mails", len(s.invited), len(s.mailbox.Messages()))
	if len(s.invited) == 0 {
		t.Error("no invitation was accepted")
	}
	s.server.Stop()
	for _, peer := range s.peers {
		peer.Stop()
	}
}

func (s *stream) check(t *testing.T) {
	s.apis[0].Get("/webhooks").Has("data.0.enabled", "true")
	requests := s.receiver.Requests()
	idOf := map[int]string{}
	for _, r := range requests {
		n, _ := strconv.Atoi(r.Text("data.n"))
		known, repeat := idOf[n]
		id := r.Header.Get("webhook-id")
		if repeat && known != id {
			t.Errorf("%s: event %d came as %s and as %s", s.name, n, known, id)
		}
		if s.ordered && !repeat && n != len(idOf) {
			t.Fatalf("%s: event %d came in place of %d", s.name, n, len(idOf))
		}
		idOf[n] = id
	}
	if lost := slices.DeleteFunc(slices.Clone(s.accepted), func(n int) bool { return idOf[n] != "" }); len(lost) > 0 || len(s.accepted) == 0 {
		t.Errorf("%s: of %d accepted events, these never arrived: %v", s.name, len(s.accepted), lost)
	}
	if stored := slices.DeleteFunc(slices.Clone(s.refused), func(n int) bool { return idOf[n] == "" }); len(stored) > 0 {
		t.Errorf("%s: these events were refused and arrived all the same: %v", s.name, stored)
	}
	t.Logf("%s: %d accepted, %d refused, %d repeated", s.name, len(s.accepted), len(s.refused), len(requests)-len(idOf))
}
