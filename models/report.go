package models

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/google/uuid"
	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
)

// Reported is the receipt for a report.
type Reported struct {
	CertID scope.ID
	// Events is empty when the report told nothing new; Ignored then says why.
	Events     []string
	Deliveries int
	Ignored    string
}

// reporting is one report on its way through a transaction.
type reporting struct {
	*txn
	account Account
	once    idempotency // goes to the report's first event
	receipt Reported
}

// Report records a fact, and each webhook hears it once, in the words of its format.
func (t *Tenant) Report(ctx context.Context, in ReportInput, key string) (receipt Reported, err error) {
	if err := t.Caller.Need(Publish); err != nil {
		return receipt, err
	}
	fact, err := in.fact()
	if err != nil {
		return receipt, err
	}
	var p problems
	once := p.idempotency(key, func() []byte {
		content, _ := json.Marshal(fact) // its times have been checked, and nothing else can fail
		return content
	})
	if err := p.err(); err != nil {
		return receipt, err
	}
	err = t.store.write(ctx, t.Account.ID, func(tx *txn) error {
		r := reporting{txn: tx, account: t.Account, once: once, receipt: Reported{CertID: fact.CertID}}
		err := r.run(fact, in.Several)
		receipt = r.receipt
		return err
	})
	return receipt, err
}

func (r *reporting) run(fact formats.Fact, several bool) error {
	first, err := r.repeatOf(r.account.ID, r.once)
	switch {
	case err != nil:
		return err
	case first.Repeat:
		r.receipt.Events, r.receipt.Deliveries = []string{first.ID}, first.Deliveries
		return r.row("SELECT cert_id FROM events WHERE idempotency_key = ? AND account_id = ?", *r.once.key, r.account.ID).Scan(&r.receipt.CertID)
	case fact.AboutDomain():
		return r.aboutDomains(fact)
	case several:
		return r.aboutSeveral(fact)
	}
	return r.aboutCertificate(fact)
}

func (r *reporting) tell(fact formats.Fact) (err error) {
	fact.DomainName = fact.Domains[0]
	if fact.DomainID, err = r.domainID(r.account.ID, fact.DomainName); err != nil {
		return err
	}
	published, err := r.raise(r.account, fact, r.once)
	r.once = idempotency{}
	r.receipt.Events, r.receipt.Deliveries = append(r.receipt.Events, published.ID), r.receipt.Deliveries+published.Deliveries
	return err
}

// aboutDomains raises an event for each domain, because no format has a word for several.
func (r *reporting) aboutDomains(fact formats.Fact) error {
	for _, name := range slices.Clone(fact.Domains) {
		fact.Domains = []string{name}
		if err := r.tell(fact); err != nil {
			return err
		}
		deleted := fact.Kind == formats.DomainDeleted
		if err := r.exec("UPDATE domains SET deleted = ? WHERE account_id = ? AND name = ?", deleted, r.account.ID, name); err != nil {
			return err
		}
		if deleted {
			err := r.exec("UPDATE certificates SET state = ?, alarm_at = 0, updated_at = ? WHERE account_id = ? AND first_domain = ?", CertRetired, r.now, r.account.ID, name)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// aboutSeveral shares a failure's domains out among the known certificates. What is left is one more.
func (r *reporting) aboutSeveral(fact formats.Fact) error {
	var known []Certificate
	err := r.bun.NewSelect().Model(&known).Where("account_id = ? AND first_domain IN (?)", r.account.ID, bun.List(fact.Domains)).Order("id DESC").Scan(r.ctx)
	if err != nil {
		return err
	}
	rest, seen := slices.Clone(fact.Domains), map[string]bool{}
	for _, c := range known {
		if seen[c.FirstDomain] {
			continue
		}
		seen[c.FirstDomain], fact.Domains = true, c.Domains
		rest = slices.DeleteFunc(rest, func(name string) bool { return slices.Contains(c.Domains, name) })
		if err := r.aboutCertificate(fact); err != nil {
			return err
		}
	}
	if fact.Domains = rest; len(rest) == 0 {
		return nil
	}
	return r.aboutCertificate(fact)
}

func (r *reporting) aboutCertificate(fact formats.Fact) error {
	c, err := r.certificateOf(fact)
	if err != nil {
		return err
	}
	r.receipt.CertID, fact.Live = c.CertID, c.InForce()
	var ignored string
	if fact.Kind == formats.CertIssued {
		ignored, err = r.issue(&c, &fact)
	} else {
		ignored = c.note(fact, r.now)
	}
	if err != nil || ignored != "" {
		r.receipt.Ignored = ignored
		return err
	}
	for _, name := range c.Domains {
		if _, err := r.domainID(r.account.ID, name); err != nil {
			return err
		}
	}
	if err := r.tell(c.describe(fact)); err != nil {
		return err
	}
	return r.soundAlarms(&c)
}

// assignedNumbers starts the ids that Sealpost assigns far above a platform's own, yet within 32 bits.
const assignedNumbers = 1_000_000_000

// certificateOf finds the certificate that a fact is about, or starts its record.
func (r *reporting) certificateOf(fact formats.Fact) (Certificate, error) {
	var found []Certificate
	query := r.bun.NewSelect().Model(&found).Where("account_id = ?", r.account.ID)
	if fact.CertID != "" {
		query.Where("cert_id = ?", fact.CertID)
	} else {
		query.Where("first_domain = ?", fact.Domains[0]).OrderExpr("id + 0 DESC").Limit(1)
	}
	if err := query.Scan(r.ctx); err != nil || len(found) > 0 {
		return append(found, Certificate{})[0], err
	}
	if len(fact.Domains) == 0 {
		return Certificate{}, MissingField("domains")
	}
	c := Certificate{
		AccountID: r.account.ID, CertID: fact.CertID, Number: fact.CertID.Int(), CertUUID: uuid.NewString(), OrderUUID: uuid.NewString(),
		FirstDomain: fact.Domains[0], Domains: fact.Domains, State: CertPending, CreatedAt: r.now,
	}
	if err := r.insert(&c); err != nil {
		return c, err
	}
	for number := assignedNumbers + c.ID; c.Number == 0; number++ {
		taken, err := r.bun.NewSelect().Model((*Certificate)(nil)).Where("account_id = ? AND cert_id = ?", c.AccountID, strconv.FormatInt(number, 10)).Exists(r.ctx)
		if err != nil {
			return c, err
		}
		if !taken {
			c.Number, c.CertID = number, cmp.Or(c.CertID, scope.ID(strconv.FormatInt(number, 10)))
		}
	}
	return c, nil
}

// issue makes a newly issued certificate the current one, or says why it is not new.
func (r *reporting) issue(c *Certificate, fact *formats.Fact) (ignored string, err error) {
	var known bool
	err = r.row("SELECT EXISTS (SELECT 1 FROM issuances WHERE certificate_id = ? AND fingerprint = ? AND fingerprint <> '')", c.ID, fact.Fingerprint).Scan(&known)
	switch {
	case err != nil:
		return "", err
	case known:
		return "this certificate was already reported", nil
	case c.newerThan(*fact):
		return "a newer certificate was already reported", nil
	}
	fact.Renewal = new(valueOr(fact.Renewal, c.IssueHistoryID != 0))
	record := issuance{CertificateID: c.ID, Fingerprint: fact.Fingerprint}
	if err := r.insert(&record); err != nil {
		return "", err
	}
	c.IssueHistoryID = record.ID
	if len(fact.Domains) > 0 {
		c.FirstDomain, c.Domains = fact.Domains[0], fact.Domains
	}
	c.State, c.Problem, c.RecentFailures = CertActive, "", nil
	c.Issuer, c.Serial, c.Fingerprint, c.Chain = fact.Issuer, fact.Serial, fact.Fingerprint, fact.Chain
	c.IssuedAt, c.ExpiresAt = cmp.Or(TimeOf(fact.IssuedAt), r.now), TimeOf(fact.ExpiresAt)
	c.setAlarm()
	return "", nil
}

// newerThan goes by the start of validity where both certificates are at hand, because a newer one
// may well have a shorter life. Otherwise only the expiry is known.
func (c Certificate) newerThan(fact formats.Fact) bool {
	if issued := TimeOf(fact.IssuedAt); c.Fingerprint != "" && fact.Fingerprint != "" && issued != c.IssuedAt {
		return issued < c.IssuedAt
	}
	return !fact.ExpiresAt.IsZero() && TimeOf(fact.ExpiresAt) < c.ExpiresAt
}

// recentFailure is stored as JSON.
type recentFailure struct {
	Digest string `json:"digest"`
	At     Time   `json:"at"`
}

const (
	failureMemory     = time.Hour
	maxRecentFailures = 20
)

// note applies any fact but an issuance, or says why it is not new.
func (c *Certificate) note(fact formats.Fact, now Time) (ignored string) {
	if slices.Contains(failureKinds, fact.Kind) {
		digest := fmt.Sprintf("%.8x", sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q", fact.Kind, fact.Reason, fact.Message, fact.Checks)))
		c.RecentFailures = slices.DeleteFunc(c.RecentFailures, func(f recentFailure) bool { return now.Sub(f.At) >= failureMemory })
		if slices.ContainsFunc(c.RecentFailures, func(f recentFailure) bool { return f.Digest == digest }) {
			return "the same failure was reported within the last hour"
		}
		c.RecentFailures = append(c.RecentFailures[max(0, len(c.RecentFailures)-maxRecentFailures+1):], recentFailure{digest, now})
		c.Problem = cmp.Or(fact.Reason, fact.Kind)
	}
	switch {
	case fact.Kind == formats.CertRevoked:
		if fact.Fingerprint == "" || c.Fingerprint == "" || fact.Fingerprint == c.Fingerprint { // and not one that has been replaced
			c.State, c.AlarmAt = CertRevoked, 0
		}
	case c.InForce() || c.State == CertExpired: // a new order's ups and downs leave the issued certificate as it is
	case fact.Kind == formats.CertCancelled:
		c.State = CertCancelled
	case slices.Contains(failureKinds, fact.Kind):
		c.State = CertFailed
	case fact.Kind != formats.CertCAMessage:
		c.State = CertPending
	}
	return ""
}

// describe completes a fact from the record, so that ids and names are the same in every event.
func (c Certificate) describe(fact formats.Fact) formats.Fact {
	names := slices.Clone(c.Domains)
	for _, name := range fact.Domains {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	fact.Domains, fact.CertID, fact.CertNumber, fact.CertUUID, fact.OrderUUID = names, c.CertID, c.Number, c.CertUUID, c.OrderUUID
	if fact.Fingerprint == "" || fact.Fingerprint == c.Fingerprint {
		fact.IssueHistoryID, fact.Issuer, fact.Serial, fact.Fingerprint = c.IssueHistoryID, cmp.Or(fact.Issuer, c.Issuer), c.Serial, c.Fingerprint
		fact.IssuedAt, fact.ExpiresAt, fact.Chain = c.IssuedAt.Std(), cmp.Or(c.ExpiresAt, TimeOf(fact.ExpiresAt)).Std(), c.Chain
	}
	return fact
}
