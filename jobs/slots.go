package jobs

import (
	"sync"

	"github.com/sealpost/sealpost/models"
)

// The default caps on requests in flight.
const (
	DefaultWebhookConcurrency = 16
	DefaultAccountConcurrency = 64
)

const (
	maxInFlight     = 4096
	testsPerAccount = 8
)

// slots caps this node's requests in flight, and keeps two of its jobs from sending one delivery.
// A slot is held until the attempt is recorded, so a database that is out also stops the sending.
type slots struct {
	perWebhook, perAccount int

	mu                        sync.Mutex
	claimed                   map[int64]bool
	webhooks, accounts, tests counts
	total                     int
}

type counts map[int64]int

func (c counts) drop(key int64) {
	if c[key]--; c[key] == 0 {
		delete(c, key)
	}
}

func newSlots(perWebhook, perAccount int) *slots {
	return &slots{perWebhook: perWebhook, perAccount: perAccount, claimed: map[int64]bool{}, webhooks: counts{}, accounts: counts{}, tests: counts{}}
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

// acquire takes a slot if there is one. The last quarter of an account's slots, and of the node's,
// is kept for webhooks with nothing in flight, so that hanging receivers cannot shut the others out.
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
	if s.webhooks[w.ID] > 0 {
		perAccount, total = perAccount-perAccount/4, total-total/4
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
		s.tests.drop(w.AccountID)
		return
	}
	s.webhooks.drop(w.ID)
	s.accounts.drop(w.AccountID)
	s.total--
}
