package idempotency

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// formTimeout is longer than any form takes, a test ping included. After that its server is assumed to have died.
const formTimeout = 45 * time.Second

var errInterrupted = storage.Errorf(storage.Conflict,
	"this form was sent before, and the server was interrupted while it worked on it; check whether it took effect before you fill it in again")

// Submission is the content of a submitted form. It must contain a random value that only the browser knows.
//
// Its response is stored as for Once, with two differences. It is encrypted with a key derived from the submission, so that
// even the database and the master key together do not reveal a session or a secret in it. And if the server dies before the
// response is stored, a repeat is rejected instead of doing the work again.
type Submission string

func (sub Submission) hash() []byte { return ids.Hash("form " + string(sub)) }

func (sub Submission) key() secretbox.Key { return secretbox.Key(ids.Hash("answer " + string(sub))) }

// SubmitOnce calls serve, unless the same submission was served within ReplayLife. Then it waits for that response and
// returns it. A response with a status of 400 or more is not stored.
func (s *Store) SubmitOnce(ctx context.Context, sub Submission, serve func() Answer) (response Answer, repeat bool, err error) {
	for {
		first, err := s.claim(ctx, sub.hash(), ReplayLife)
		if err != nil {
			return response, false, err
		}
		if first == nil {
			break
		}
		if response, repeat, err = s.AnswerTo(ctx, sub); repeat || err != nil {
			return response, repeat, err
		}
	}
	response = serve()
	s.finishClaim(ctx, sub.hash(), response.Status < 400, Answer{Status: response.Status, Body: sub.key().Seal(replayLabel, response.Body)})
	return response, false, nil
}

// AnswerTo returns the response that SubmitOnce has stored, and waits for one that is in progress.
func (s *Store) AnswerTo(ctx context.Context, sub Submission) (response Answer, found bool, err error) {
	c := s.core.Reader(ctx)
	for {
		first, err := findResponse(c, sub.hash())
		switch {
		case err != nil || first == nil:
			return response, false, err
		case first.Status != 0:
			body, err := c.Open(replayLabel, first.Sealed)
			if err == nil {
				body, err = sub.key().Open(replayLabel, body)
			}
			return Answer{Status: first.Status, Body: body}, true, err
		case s.core.Now() > first.ExpiresAt.Add(formTimeout-ReplayLife):
			return response, false, errInterrupted
		}
		select {
		case <-time.After(claimPoll):
		case <-ctx.Done():
			return response, false, ctx.Err()
		}
	}
}
