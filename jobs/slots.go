package jobs

import (
	"sync"

	"github.com/sealpost/sealpost/models"
)

const (
	maxInFlight     = 5000
	testsPerAccount = 8
	// A success that waits to be recorded no longer counts towards its webhook's cap, or a distant database would limit the webhook's
	// rate. Together with those, a webhook may have unrecordedFactor times its cap, all of which a crash would repeat.
	unrecordedFactor = 4
	// So that busy webhooks cannot take all of a node's slots, 1/8 is kept for webhooks with no request in flight,
	// and 1/8 for those with fewer than lightLoad. An account keeps 1/4 of its slots for its webhooks with no request in flight.
	reservedForIdle  = maxInFlight / 8
	reservedForLight = maxInFlight / 8
	lightLoad        = 4
	// These limit the total size of large events in flight, each of which is in memory about twice. The
	// limits are doubled for a webhook that has no large event in flight.
	bytesPerAccount = 6 << 20
	bytesPerNode    = 48 << 20
)

// slots caps this node's requests in flight, and keeps two of its jobs from sending the same delivery.
// A slot is held until the attempt is recorded, so a database outage also stops the sending.
type slots struct {
	perWebhook, perAccount int

	mu       sync.Mutex
	claimed  map[int64]bool
	requests usage
	bytes    usage
	// tests counts test deliveries by account. They have separate slots.
	tests counts
	// succeeded counts, by webhook, the requests that only wait to be recorded.
	succeeded counts
	// freed counts the slots that were released since the last takeFreed.
	freed int
}

// usage counts requests or bytes.
type usage struct {
	byWebhook, byAccount counts
	total                int
}

func (u *usage) add(w *models.Webhook, n int) {
	u.byWebhook.add(w.ID, n)
	u.byAccount.add(w.AccountID, n)
	u.total += n
}

type counts map[int64]int

func (c counts) add(key int64, n int) {
	c[key] += n
	if c[key] == 0 {
		delete(c, key)
	}
}

func newSlots(perWebhook, perAccount int) *slots {
	return &slots{
		perWebhook: perWebhook,
		perAccount: perAccount,
		claimed:    map[int64]bool{},
		requests:   usage{byWebhook: counts{}, byAccount: counts{}},
		bytes:      usage{byWebhook: counts{}, byAccount: counts{}},
		tests:      counts{},
		succeeded:  counts{},
	}
}

// claim marks a delivery as being sent by this node, and returns false if it already is. Claim a delivery
// before loading it, or the loaded state may predate another job's attempt.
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

// requestFits reserves the last slots of an account, and of the node, for webhooks with little or
// nothing in flight, so that hanging receivers cannot starve the others.
func (s *slots) requestFits(w *models.Webhook) bool {
	inFlight := s.requests.byWebhook[w.ID]
	accountCap := s.perAccount
	nodeCap := maxInFlight
	if inFlight > 0 {
		accountCap -= s.perAccount / 4
		nodeCap -= reservedForIdle
	}
	if inFlight >= lightLoad {
		nodeCap -= reservedForLight
	}
	belowCap := inFlight-s.succeeded[w.ID] < s.perWebhook && inFlight < unrecordedFactor*s.perWebhook
	return belowCap && s.requests.byAccount[w.AccountID] < accountCap && s.requests.total < nodeCap
}

func (s *slots) bytesFit(w *models.Webhook, size int) bool {
	if size <= models.SmallEvent {
		return true
	}
	accountCap := bytesPerAccount
	nodeCap := bytesPerNode
	if s.bytes.byWebhook[w.ID] == 0 {
		accountCap *= 2
		nodeCap *= 2
	}
	return s.bytes.byAccount[w.AccountID]+size <= accountCap && s.bytes.total+size <= nodeCap
}

// hasCapacity reports whether the webhook could send an event of this size now.
func (s *slots) hasCapacity(w *models.Webhook, size int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.requestFits(w) && s.bytesFit(w, size)
}

func (s *slots) takeSlot(w *models.Webhook, test bool) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case test && s.tests[w.AccountID] < testsPerAccount:
		s.tests.add(w.AccountID, 1)
	case !test && s.requestFits(w):
		s.requests.add(w, 1)
	default:
		return false
	}
	return true
}

// markSucceeded is for a request that has a slot. Call recorded before that is freed.
func (s *slots) markSucceeded(w *models.Webhook) (recorded func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.succeeded.add(w.ID, 1)
	s.freed++
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.succeeded.add(w.ID, -1)
	}
}

func (s *slots) freeSlot(w *models.Webhook, test bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if test {
		s.tests.add(w.AccountID, -1)
		return
	}
	s.requests.add(w, -1)
	s.freed++
}

func (s *slots) freeSlotAndClaim(w *models.Webhook, delivery int64) {
	s.freeSlot(w, false)
	s.unclaim(delivery)
}

func (s *slots) takeFreed() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	freed := s.freed
	s.freed = 0
	return freed
}

// takeBytes counts a large event against the memory limits, until release is called.
func (s *slots) takeBytes(o models.Outgoing) (release func(), ok bool) {
	size := o.Size()
	if size <= models.SmallEvent {
		return func() {}, true
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if !s.bytesFit(o.Webhook, size) {
		return nil, false
	}
	w := o.Webhook // a closure over o would move all of it to the heap
	s.bytes.add(w, size)
	return func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		s.bytes.add(w, -size)
	}, true
}

// takeSlotAndBytes is takeSlot and takeBytes together, for a delivery that is already loaded.
func (s *slots) takeSlotAndBytes(o models.Outgoing) (release func(), ok bool) {
	if !s.takeSlot(o.Webhook, o.Delivery.Test) {
		return nil, false
	}
	releaseBytes, ok := s.takeBytes(o)
	if !ok {
		s.freeSlot(o.Webhook, o.Delivery.Test)
		return nil, false
	}
	w, test := o.Webhook, o.Delivery.Test
	return func() {
		releaseBytes()
		s.freeSlot(w, test)
	}, true
}
