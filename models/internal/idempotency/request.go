// Package idempotency stores responses, so that a repeated API request or form submission takes effect only once.
package idempotency

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

const (
	// ReplayLife is how long a response is stored.
	ReplayLife = 12 * time.Hour
	// claimTTL is how long a request may take. After that its server is assumed to have died.
	claimTTL = 30 * time.Second
	// A repeat of a request in progress polls for the response every claimPoll, for up to claimWait.
	claimPoll   = 100 * time.Millisecond
	claimWait   = 5 * time.Second
	replayLabel = "replay"
)

// Answer is the response to a successful request.
type Answer struct {
	Status int
	Body   []byte
}

type storedResponse struct {
	// Status is 0 while the request is being served.
	Status    int
	Sealed    []byte
	ExpiresAt storage.Time
}

// Once calls serve, unless the caller has made the same request within ReplayLife. Then it returns the stored response.
// Errors are not stored.
//
// The response is stored after the work, so if the server dies in between, a repeat does the work again. Publishing does not
// use Once: an event is stored in one transaction with its idempotency key.
func (s *Store) Once(ctx context.Context, caller access.Caller, request string, serve func() (Answer, error)) (response Answer, repeat bool, err error) {
	hash := ids.Hash(access.CredentialOf(caller).ID() + " " + request)
	first, err := s.awaitClaim(ctx, hash)
	if err != nil {
		return response, false, err
	}
	if first != nil {
		body, err := s.core.Reader(ctx).Open(replayLabel, first.Sealed)
		return Answer{Status: first.Status, Body: body}, true, err
	}
	response, err = serve()
	s.finishClaim(ctx, hash, err == nil, response)
	return response, false, err
}

// finishClaim stores the response if keep is set, and otherwise lets the next repeat do the work.
func (s *Store) finishClaim(ctx context.Context, hash []byte, keep bool, response Answer) {
	// A client that has disconnected is the one most likely to repeat its request.
	err := s.core.Write(context.WithoutCancel(ctx), storage.NoAccount, func(tx *storage.Tx) error {
		if !keep {
			return tx.Exec("DELETE FROM replays WHERE hash = ? AND status = 0", hash)
		}
		return saveResponse(tx, hash, response)
	})
	if err != nil { // the request's own result stands
		s.core.Log.Warn("could not store the result of a request for its repeats", "error", err)
	}
}

// awaitClaim returns the first request's response, or nil if this request must do the work.
func (s *Store) awaitClaim(ctx context.Context, hash []byte) (*storedResponse, error) {
	timeout := time.After(claimWait)
	for {
		first, err := s.claim(ctx, hash, claimTTL)
		if err != nil || first == nil || first.Status != 0 {
			return first, err
		}
		select {
		case <-time.After(claimPoll):
			continue
		case <-timeout:
		case <-ctx.Done():
		}
		return nil, storage.Errorf(storage.Unavailable, "a request with this idempotency key is still in progress; try again shortly")
	}
}

func findResponse(c storage.Conn, hash []byte) (*storedResponse, error) {
	fields := func(r *storedResponse) []any { return []any{&r.Status, &r.Sealed, &r.ExpiresAt} }
	found, err := storage.Collect(c, fields, "SELECT status, sealed, expires_at FROM replays WHERE hash = ? AND expires_at > ?", hash, c.Store.Now())
	if len(found) == 0 {
		return nil, err
	}
	return &found[0], nil
}

// claim returns the first request's row. If there is none, it adds one that expires after ttl, and returns nil.
func (s *Store) claim(ctx context.Context, hash []byte, ttl time.Duration) (first *storedResponse, err error) {
	err = s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) (err error) {
		if first, err = findResponse(tx.Conn, hash); err != nil || first != nil {
			return err
		}
		const query = `INSERT INTO replays (hash, status, expires_at) VALUES (?, 0, ?)
			ON CONFLICT (hash) DO UPDATE SET status = 0, sealed = NULL, expires_at = excluded.expires_at`
		return tx.Exec(query, hash, tx.Now.Add(ttl))
	})
	return first, err
}

// saveResponse encrypts it, because it may hold a portal link.
func saveResponse(tx *storage.Tx, hash []byte, response Answer) error {
	sealed, err := tx.Seal(replayLabel, response.Body)
	if err != nil {
		return err
	}
	return tx.Exec("UPDATE replays SET status = ?, sealed = ?, expires_at = ? WHERE hash = ?", response.Status, sealed, tx.Now.Add(ReplayLife), hash)
}

// SealedColumn has the stored responses.
var SealedColumn = storage.SealedColumn{Table: "replays", Column: "sealed", Label: "'" + replayLabel + "'", Account: "0"}

// DeleteExpired removes the responses that are older than ReplayLife.
func DeleteExpired(tx *storage.Tx) error {
	return tx.Exec("DELETE FROM replays WHERE expires_at < ?", tx.Now)
}
