package jobs

import (
	"sync"

	"github.com/sealpost/sealpost/models"
)

const (
	maxInFlight     = 5000
	testsPerAccount = 8
	// The data of large events in flight, each of which is in memory about twice. A webhook's first
	// such event may go up to twice these.
	largePerAccount = 6 << 20
	largePerNode    = 48 << 20
)

// slots caps this node's requests in flight, and keeps two of its jobs from sending one delivery.
// A slot is held until the attempt is recorded, so a database that is out also stops the sending.
type slots struct {
	perWebhook, perAccount int

	mu                        sync.Mutex
	claimed                   map[int64]bool
	webhooks, accounts, tests counts
	total                     int
	// These count bytes.
	largeWebhooks, largeAccounts counts
	largeTotal                   int
}

type counts map[int64]int

func (c counts) add(key int64, n int) {
	if c[key] += n; c[key] == 0 {
		delete(c, key)
	}
}

func newSlots(perWebhook, perAccount int) *slots {
	return &slots{
		perWebhook: perWebhook, perAccount: perAccount, claimed: map[int64]bool{},
		webhooks: counts{}, accounts: counts{}, tests: counts{}, largeWebhooks: counts{}, largeAccounts: counts{},
	}
}

// claim must come before the delivery is loaded: only then does "pending" mean "not in flight here".
func (s *slots) claim(delivery int64) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	taken := s.claimed[delivery]
	s.claimed[delivery] = true
	return !taken
}

func (s *slots) unclaim(deliveries ...int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, id := range deliveries {
		delete(s.claimed, id)
	}
}

// acquire takes a slot if there is one. The last slots of an account, and of the node, are kept for
// webhooks with little or nothing in flight, so that hanging receivers cannot shut the others out.
// Tests have slots of their own.
func (s *slots) acquire(w *models.Webhook, test bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	if test {
		if s.tests[w.AccountID] >= testsPerAccount {
			return false
		}
		s.tests[w.AccountID]++
		return true
	}
	perAccount, total := s.perAccount, maxInFlight
	switch own := s.webhooks[w.ID]; {
	case own >= 4:
		perAccount, total = perAccount-perAccount/4, total-total/4
	case own > 0:
		perAccount, total = perAccount-perAccount/4, total-total/8
	}
	if s.webhooks[w.ID] >= s.perWebhook || s.accounts[w.AccountID] >= perAccount || s.total >= total {
		return false
	}
	s.webhooks[w.ID]++
	s.accounts[w.AccountID]++
	s.total++
	return true
}

func (s *slots) release(w *models.Webhook, test bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if test {
		s.tests.add(w.AccountID, -1)
		return
	}
	s.webhooks.add(w.ID, -1)
	s.accounts.add(w.AccountID, -1)
	s.total--
}

// weigh makes room for a delivery's event, if it is large, and returns how to give the room back.
func (s *slots) weigh(o models.Outgoing) (release func(), ok bool) {
	size, w := o.Event.Size, o.Webhook
	if size <= models.SmallEvent {
		return func() {}, true
	}
	add := func(bytes int) {
		s.largeWebhooks.add(w.ID, bytes)
		s.largeAccounts.add(w.AccountID, bytes)
		s.largeTotal += bytes
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	room := 1
	if s.largeWebhooks[w.ID] == 0 {
		room = 2
	}
	if s.largeAccounts[w.AccountID]+size > room*largePerAccount || s.largeTotal+size > room*largePerNode {
		return nil, false
	}
	add(size)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		add(-size)
	}, true
}

// admit is acquire and weigh together, for a delivery that is already loaded.
func (s *slots) admit(o models.Outgoing) (release func(), ok bool) {
	if !s.acquire(o.Webhook, o.Delivery.Test) {
		return nil, false
	}
	lighten, ok := s.weigh(o)
	if !ok {
		s.release(o.Webhook, o.Delivery.Test)
		return nil, false
	}
	return func() {
		lighten()
		s.release(o.Webhook, o.Delivery.Test)
	}, true
}
