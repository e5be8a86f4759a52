package idempotency

import (
	"context"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/secretbox"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// submissionTime is longer than any form takes, a test ping included. After that its server is taken to have died.
const submissionTime = 45 * time.Second

var errInterrupted = storage.Errorf(storage.Conflict,
	"this form was sent before, and the server was interrupted while it worked on it; check whether it took effect before you fill it in again")

// Submission is a form as a browser has sent it. It must contain a random value that only that browser has.
//
// Its answer shares the table of Once, with two differences. It is encrypted with a key that comes from the
// submission, so that the database and the master key together cannot open a session or a secret in it.
// And if the server dies before the answer is stored, a repeat is refused and does not do the work again.
type Submission string

func (sub Submission) hash() []byte { return ids.Hash("form " + string(sub)) }

func (sub Submission) key() secretbox.Key { return secretbox.Key(ids.Hash("answer " + string(sub))) }

// SubmitOnce calls serve, unless the submission has been served within ReplayLife: then it waits for
// that answer and returns it. An answer with a status of 400 or more is not kept.
func (s *Store) SubmitOnce(ctx context.Context, sub Submission, serve func() Answer) (answer Answer, repeat bool, err error) {
	for {
		var first *replay
		err := s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) (err error) {
			first, err = claim(tx, sub.hash(), ReplayLife)
			return err
		})
		if err != nil {
			return answer, false, err
		}
		if first == nil {
			break
		}
		if answer, repeat, err = s.AnswerTo(ctx, sub); repeat || err != nil {
			return answer, repeat, err
		}
	}
	answer = serve()
	s.settleClaim(ctx, sub.hash(), answer.Status < 400, Answer{Status: answer.Status, Body: sub.key().Seal(replayLabel, answer.Body)})
	return answer, false, nil
}

// AnswerTo returns the answer that SubmitOnce has kept. If that is still at work, it waits.
func (s *Store) AnswerTo(ctx context.Context, sub Submission) (answer Answer, found bool, err error) {
	c := s.core.Reader(ctx)
	for {
		first, err := findReplay(c, sub.hash())
		switch {
		case err != nil || first == nil:
			return answer, false, err
		case first.Status != 0:
			body, err := c.Open(replayLabel, first.Sealed)
			if err == nil {
				body, err = sub.key().Open(replayLabel, body)
			}
			return Answer{Status: first.Status, Body: body}, true, err
		case s.core.Now() > first.ExpiresAt.Add(submissionTime-ReplayLife):
			return answer, false, errInterrupted
		}
		select {
		case <-time.After(claimPoll):
		case <-ctx.Done():
			return answer, false, ctx.Err()
		}
	}
}
