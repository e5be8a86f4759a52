package idempotency

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	// ReplayLife is how long the answer to a request is kept for its repeats.
	ReplayLife = 12 * time.Hour
	// claimLife is how long a request may take. After that its server is taken to have died.
	claimLife = 30 * time.Second
	// A repeat that arrives meanwhile looks for the answer every claimPoll, for claimPatience.
	claimPoll     = 100 * time.Millisecond
	claimPatience = 5 * time.Second
	replayLabel   = "replay"
)

// Answer is a successful request's status and body.
type Answer struct {
	Status int
	Body   []byte
}

type replay struct {
	// Status is 0 while the request is being served.
	Status    int
	Sealed    []byte
	ExpiresAt storage.Time
}

// Once calls serve, unless the caller has made a request of this name within ReplayLife: then it
// returns that one's answer. A failure is not kept.
//
// The answer is stored after the work. So if the server dies between the two, a repeat does the work
// again. Events do not come this way, because they are stored together with their keys.
func (s *Store) Once(ctx context.Context, caller access.Caller, request string, serve func() (Answer, error)) (answer Answer, repeat bool, err error) {
	hash := ids.Hash(access.CredentialOf(caller).ID() + " " + request)
	first, err := s.awaitClaim(ctx, hash)
	if err != nil {
		return answer, false, err
	}
	if first != nil {
		body, err := s.core.Reader(ctx).Open(replayLabel, first.Sealed)
		return Answer{Status: first.Status, Body: body}, true, err
	}
	answer, err = serve()
	s.settleClaim(ctx, hash, err == nil, answer)
	return answer, false, err
}

// settleClaim keeps the answer for repeats, or else lets the next one do the work.
func (s *Store) settleClaim(ctx context.Context, hash []byte, keep bool, answer Answer) {
	// The client may have gone, and it is just then that it will ask again.
	err := s.core.Write(context.WithoutCancel(ctx), storage.Installation, func(tx *storage.Tx) error {
		if !keep {
			return tx.Exec("DELETE FROM replays WHERE hash = ? AND status = 0", hash)
		}
		return saveAnswer(tx, hash, answer)
	})
	if err != nil { // the request's own result stands
		s.core.Log.Warn("could not store the result of a request for its repeats", "error", err)
	}
}

// awaitClaim returns the first request's result, or nil if this request is now the one to do the work.
func (s *Store) awaitClaim(ctx context.Context, hash []byte) (first *replay, err error) {
	patience := time.After(claimPatience)
	for {
		err := s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) (err error) {
			first, err = claim(tx, hash, claimLife)
			return err
		})
		if err != nil || first == nil || first.Status != 0 {
			return first, err
		}
		select {
		case <-time.After(claimPoll):
			continue
		case <-patience:
		case <-ctx.Done():
		}
		return nil, storage.Errorf(storage.Unavailable, "a request with this idempotency key is still in progress; try again shortly")
	}
}

func findReplay(c storage.Conn, hash []byte) (*replay, error) {
	fields := func(r *replay) []any { return []any{&r.Status, &r.Sealed, &r.ExpiresAt} }
	found, err := storage.Collect(c, fields, "SELECT status, sealed, expires_at FROM replays WHERE hash = ? AND expires_at > ?", hash, c.Store.Now())
	if len(found) == 0 {
		return nil, err
	}
	return &found[0], nil
}

// claim returns the first request's row. If there is none, it adds one that lasts for life.
func claim(tx *storage.Tx, hash []byte, life time.Duration) (*replay, error) {
	if first, err := findReplay(tx.Conn, hash); err != nil || first != nil {
		return first, err
	}
	const query = `INSERT INTO replays (hash, status, expires_at) VALUES (?, 0, ?)
		ON CONFLICT (hash) DO UPDATE SET status = 0, sealed = NULL, expires_at = excluded.expires_at`
	return nil, tx.Exec(query, hash, tx.Now.Add(life))
}

// saveAnswer seals it, because it may hold a portal link.
func saveAnswer(tx *storage.Tx, hash []byte, answer Answer) error {
	sealed, err := tx.Seal(replayLabel, answer.Body)
	if err != nil {
		return err
	}
	return tx.Exec("UPDATE replays SET status = ?, sealed = ?, expires_at = ? WHERE hash = ?", answer.Status, sealed, tx.Now.Add(ReplayLife), hash)
}

// SealedColumn has the stored responses.
var SealedColumn = storage.SealedColumn{Table: "replays", Column: "sealed", Label: "'" + replayLabel + "'", Account: "0"}

// DeleteExpired removes the responses that are older than ReplayLife.
func DeleteExpired(tx *storage.Tx) error {
	return tx.Exec("DELETE FROM replays WHERE expires_at < ?", tx.Now)
}
