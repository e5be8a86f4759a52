package jobs

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"time"

	"github.com/riverqueue/river"

	"github.com/sealpost/sealpost/internal/mailer"
	"github.com/sealpost/sealpost/internal/ownfailure"
	"github.com/sealpost/sealpost/models"
)

// While the mail server is down, a message is retried without using attempts for maxMailOutage, the lifetime of an invitation.
const (
	maxMailOutage = 7 * 24 * time.Hour
	maxMailPause  = 5 * time.Minute
)

// sendMail uses River's own retries when the server rejects the message, because the rejection may be permanent.
func (r *Runner) sendMail(ctx context.Context, job *river.Job[models.MailTask]) error {
	if r.Mailer == nil {
		return errors.New("this node has no --smtp")
	}
	m, err := r.Store.OpenMail(job.Args)
	if err != nil {
		return err
	}
	ctx, cancel := r.withAbort(ctx)
	defer cancel()
	// Encryption is randomized, so the digest is unique to this message and stable across retries.
	id := fmt.Sprintf("%.16x", sha256.Sum256(job.Args.Sealed))
	err = r.Mailer.Deliver(ctx, mailer.Message{ID: id, To: m.To, Subject: m.Subject, Body: m.Body, Unsubscribe: m.Unsubscribe})
	age := r.Queue.clock.Now().Sub(job.CreatedAt)
	if errors.Is(err, mailer.ErrServer) && age < maxMailOutage {
		r.Store.OwnFailures().Add(ownfailure.Mail, err)
		return river.JobSnooze(min(max(age/4, time.Second), maxMailPause))
	}
	if err != nil {
		r.Queue.log.Error("could not send an e-mail", "attempt", job.Attempt, "error", err)
	}
	return err
}
