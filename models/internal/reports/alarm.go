package reports

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// raiseAlarms raises the alarms that are due and saves the certificate. The events and the next alarm times commit
// together, so each alarm fires once.
func (r *reportTx) raiseAlarms(c certificates.Certificate) error {
	c, due := certificates.TakeAlarms(c, r.Now)
	for _, kind := range due {
		alarm := reportTx{Tx: r.Tx, account: r.account} // a separate value keeps the alarm out of the report's receipt
		if err := alarm.raise(certificates.CompleteFact(c, formats.Fact{Kind: kind, Live: true})); err != nil {
			return err
		}
		if kind == formats.CertRenewalOverdue {
			if err := notify.AlertOfCertificate(r.Tx, r.account.ID, r.overdueMail(c)); err != nil {
				return err
			}
		}
	}
	// An alarm that is due before the next periodic ExpireTask gets a job of its own.
	for _, at := range []storage.Time{c.AlarmAt, c.OverdueAt} {
		if at == 0 || at.Sub(r.Now) >= certificates.ExpirySweep {
			continue
		}
		if _, err := r.EnqueueAt(ExpireTask{}, at); err != nil {
			return err
		}
	}
	c.UpdatedAt = r.Now
	return certificates.Save(r.Tx, &c)
}

func (r *reportTx) overdueMail(c certificates.Certificate) notify.AlertMail {
	var body strings.Builder
	body.WriteString("This certificate should have been renewed by now. Once it expires, browsers will refuse the site.\n\n")
	fmt.Fprintf(&body, "Account:    %s (%s)\n", r.account.Name, r.account.Key)
	fmt.Fprintf(&body, "Domains:    %s\n", strings.Join(c.Domains, ", "))
	fmt.Fprintf(&body, "Expires:    %s\n", c.ExpiresAt.Std().Format(storage.MessageTime))
	if c.Problem != "" {
		fmt.Fprintf(&body, "Last error: %s\n", c.Problem)
	}
	page := "/certificates/" + url.PathEscape(string(c.CertID)) + "?account=" + r.account.Key
	return notify.AlertMail{
		Subject: "The renewal of your certificate for " + c.FirstDomain + " is overdue",
		Body:    body.String() + "\n",
		Links:   "The certificate: " + r.Store.URL(page) + "\n",
	}
}

// alarmsPerStep is the most certificates that one write raises alarms for.
const alarmsPerStep = 50

// ExpireStep raises the due alarms of up to alarmsPerStep certificates, and reports whether there may be more.
func (s *Store) ExpireStep(ctx context.Context) (more bool, err error) {
	if err := s.restoreRevocations(ctx); err != nil {
		return false, err
	}
	due, err := s.findDue(ctx)
	if err != nil || len(due) == 0 {
		return false, err
	}
	accounts := make([]int64, len(due))
	for i, c := range due {
		accounts[i] = c.AccountID
	}
	return true, s.core.WriteMany(ctx, accounts, func(tx *storage.Tx) error {
		for _, c := range due {
			if err := raiseAlarmsOf(tx, c.ID); err != nil {
				return err
			}
		}
		return nil
	})
}

// findDue returns the ids and accounts of some certificates with an alarm that is due.
func (s *Store) findDue(ctx context.Context) (due []certificates.Certificate, err error) {
	for _, column := range []string{"alarm_at", "overdue_at"} { // one at a time, so that an index gives the order
		err = s.core.DB.Read.NewSelect().Model(&due).Column("id", "account_id").
			Where(column+" BETWEEN 1 AND ?", s.core.Now()). // 0 is no alarm
			Order(column).Limit(alarmsPerStep).Scan(ctx)
		if err != nil || len(due) > 0 {
			break
		}
	}
	return due, err
}

// raiseAlarmsOf reads the certificate again, because it may have been renewed or deleted since it was found.
func raiseAlarmsOf(tx *storage.Tx, id int64) error {
	var c certificates.Certificate
	err := tx.Bun.NewSelect().Model(&c).Where("id = ?", id).Scan(tx.Ctx)
	if errors.Is(err, sql.ErrNoRows) {
		return nil
	}
	if err != nil {
		return err
	}
	account, err := accounts.Find(tx.Conn, "id = ?", c.AccountID)
	if err != nil {
		return err
	}
	r := reportTx{Tx: tx, account: account}
	return r.raiseAlarms(c)
}

// ExpireTask raises the alarms of certificates: that they are expiring, overdue or expired.
type ExpireTask struct{}

func (ExpireTask) Kind() string { return "expire" }
