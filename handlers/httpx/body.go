package httpx

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"os"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/sealpost/sealpost/models"
)

const (
	// MaxBody is the largest request body of most routes, and so the largest event.
	MaxBody = 1 << 20
	// MaxBulkBody is the largest body of a route that takes many objects.
	MaxBulkBody = 10 << 20
	// All bodies in memory share bodyBudget. Each counts as at least minBody, to cover the request's overhead.
	bodyBudget = 32 << 20
	minBody    = 8 << 10
	// An account may use shareOfFree times as much of the budget as it leaves free. So a single account gets up to three
	// quarters, and however many accounts are busy, there is room for one that uses little.
	shareOfFree = 3
)

// Bodies bounds the memory that requests in progress can hold.
type Bodies struct{ budget *budget }

type budget struct {
	mu   sync.Mutex
	free int64
	held map[string]int64 // by account
}

func (b *budget) reserve(account string, weight int64) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.held[account]+weight > shareOfFree*(b.free-weight) {
		return false
	}
	b.free -= weight
	b.held[account] += weight
	return true
}

func (b *budget) release(account string, weight int64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.free += weight
	if b.held[account] -= weight; b.held[account] == 0 {
		delete(b.held, account)
	}
}

// NewBodies returns a full budget.
func NewBodies() *Bodies { return &Bodies{&budget{free: bodyBudget, held: map[string]int64{}}} }

func errTooLarge(limit int64) error {
	return models.Errorf(models.TooLarge, "the request body is too large: the limit is %d MiB", limit>>20)
}

var errOverload = &models.Error{
	Kind:       models.Throttled,
	Message:    "too many requests are in progress and nothing was stored; try again shortly",
	RetryAfter: time.Second,
}

// Read is ReadFor for a request that belongs to no account.
func (b *Bodies) Read(w http.ResponseWriter, r *http.Request) (body []byte, release func(), err error) {
	return b.ReadFor(w, r, models.Caller{}, "")
}

// ReadFor reads the request's body, and charges it to the named account. A caller who has only one account is always
// charged to that one. Call release when the request has been handled, also after an error.
func (b *Bodies) ReadFor(w http.ResponseWriter, r *http.Request, caller models.Caller, account string) (body []byte, release func(), err error) {
	return b.read(w, r, caller, strings.ToLower(account), MaxBody)
}

// ReadBulk is ReadFor with the limit MaxBulkBody. All such requests for several accounts share one account's part of the budget.
func (b *Bodies) ReadBulk(w http.ResponseWriter, r *http.Request, caller models.Caller) (body []byte, release func(), err error) {
	return b.read(w, r, caller, "#bulk", MaxBulkBody)
}

func (b *Bodies) read(w http.ResponseWriter, r *http.Request, caller models.Caller, account string, limit int64) (body []byte, release func(), err error) {
	if id := caller.OnlyAccount(); id != 0 {
		account = "#" + strconv.FormatInt(id, 10)
	}
	weight := max(r.ContentLength, minBody)
	if r.ContentLength < 0 {
		weight = limit
	}
	if weight > limit {
		discard(r)
		return nil, func() {}, errTooLarge(limit)
	}
	if !b.budget.reserve(account, weight) {
		return nil, func() {}, errOverload
	}
	buffer := bytes.NewBuffer(make([]byte, 0, max(r.ContentLength, 0)+bytes.MinRead))
	_, err = buffer.ReadFrom(http.MaxBytesReader(w, r.Body, limit))
	if err == nil && r.ContentLength < 0 { // the size is known now, so release the unused part
		used := max(int64(buffer.Len()), minBody)
		b.budget.release(account, weight-used)
		weight = used
	}
	return buffer.Bytes(), func() { b.budget.release(account, weight) }, readError(err)
}

// CheckSize applies MaxBody to a value that did not arrive as a request of its own.
func CheckSize(field string, value []byte) error {
	if len(value) > MaxBody {
		return models.Errorf(models.TooLarge, "%s: this is too large; the limit is 1 MiB", field)
	}
	return nil
}

// discard drains an oversized body, up to a limit. Some clients read the response only after sending everything, and would
// otherwise report a broken connection instead of the 413.
func discard(r *http.Request) {
	const maxDrained = 16 << 20
	if r.ContentLength <= maxDrained && r.Header.Get("Expect") == "" {
		_, _ = io.Copy(io.Discard, r.Body)
	}
}

func readError(err error) error {
	exceeded, tooLarge := errors.AsType[*http.MaxBytesError](err)
	switch {
	case err == nil:
		return nil
	case tooLarge:
		return errTooLarge(exceeded.Limit)
	case errors.Is(err, os.ErrDeadlineExceeded):
		return models.Errorf(models.Malformed, "the request body arrived too slowly")
	}
	return models.Errorf(models.Malformed, "the request body is cut short")
}
