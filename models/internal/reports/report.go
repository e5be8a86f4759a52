package reports

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// issuance gives each issued certificate its issue_history_id, and tells a repeat from a new one.
type issuance struct {
	ID            int64 `bun:",pk,autoincrement"`
	CertificateID int64
	Fingerprint   string
}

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
	*storage.Tx
	account access.Account
	once    delivery.Idempotency
	receipt Reported
}

// Report records a fact, and each webhook hears it once, in the words of its format.
func (t *Tenant) Report(ctx context.Context, in ReportInput, key string) (receipt Reported, err error) {
	if err := t.permit.Caller.Need(access.Publish); err != nil {
		return receipt, err
	}
	fact, err := in.fact()
	if err != nil {
		return receipt, err
	}
	var p storage.Problems
	once := delivery.CheckIdempotency(&p, key, func() []byte {
		content, _ := json.Marshal(fact) // its times have been checked, and nothing else can fail
		return content
	})
	if err := p.Err(); err != nil {
		return receipt, err
	}
	err = t.permit.Store.Write(ctx, t.permit.Account.ID, func(tx *storage.Tx) error {
		r := reporting{Tx: tx, account: *t.permit.Account, once: once, receipt: Reported{CertID: fact.CertID}}
		err := r.run(fact, in.Several)
		receipt = r.receipt
		return err
	})
	return receipt, err
}

func (r *reporting) run(fact formats.Fact, several bool) error {
	switch err := r.recall(); {
	case err != nil, len(r.receipt.Events) > 0:
		return err
	case fact.AboutDomain():
		return r.aboutDomains(fact)
	case several:
		return r.aboutSeveral(fact)
	}
	return r.aboutCertificate(fact)
}

// nextKey is the idempotency key of the report's next event. A caller's own key has no line break.
func (r *reporting) nextKey() delivery.Idempotency {
	if r.once.Key == nil || len(r.receipt.Events) == 0 {
		return r.once
	}
	return delivery.Idempotency{Key: new(fmt.Sprintf("%s\n%d", *r.once.Key, len(r.receipt.Events))), Digest: r.once.Digest}
}

func (r *reporting) add(event delivery.Published) {
	r.receipt.Events, r.receipt.Deliveries = append(r.receipt.Events, event.ID), r.receipt.Deliveries+event.Deliveries
}

// recall fills in the receipt of a report that has been made before under the same key.
func (r *reporting) recall() error {
	for {
		once := r.nextKey()
		event, err := delivery.RepeatOf(r.Tx, r.account.ID, once)
		if err != nil || !event.Repeat {
			return err
		}
		r.add(event)
		if err := r.Row("SELECT cert_id FROM events WHERE idempotency_key = ? AND account_id = ?", *once.Key, r.account.ID).Scan(&r.receipt.CertID); err != nil {
			return err
		}
	}
}

func (r *reporting) raise(fact formats.Fact) (err error) {
	fact.DomainName = fact.Domains[0]
	if fact.DomainID, err = certificates.DomainID(r.Tx, r.account.ID, fact.DomainName); err != nil {
		return err
	}
	published, err := delivery.Raise(r.Tx, r.account, fact, r.nextKey())
	r.add(published)
	return err
}

// aboutDomains raises an event for each domain, because no format has a word for several.
func (r *reporting) aboutDomains(fact formats.Fact) error {
	for _, name := range slices.Clone(fact.Domains) {
		fact.Domains = []string{name}
		if err := r.raise(fact); err != nil {
			return err
		}
		deleted := fact.Kind == formats.DomainDeleted
		if err := r.Exec("UPDATE domains SET deleted = ? WHERE account_id = ? AND name = ?", deleted, r.account.ID, name); err != nil {
			return err
		}
		if deleted {
			err := r.Exec("UPDATE certificates SET state = ?, alarm_at = 0, overdue_at = 0, updated_at = ? WHERE account_id = ? AND first_domain = ?", certificates.CertRetired, r.Now, r.account.ID, name)
			if err != nil {
				return err
			}
		}
	}
	return nil
}

// aboutSeveral shares a failure's domains out among the known certificates. What is left is one more.
func (r *reporting) aboutSeveral(fact formats.Fact) error {
	var known []certificates.Certificate
	err := r.Bun.NewSelect().Model(&known).Where("account_id = ? AND first_domain IN (?)", r.account.ID, bun.List(fact.Domains)).Order("id DESC").Scan(r.Ctx)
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
	if fact.Lineage != "" && !strings.EqualFold(fact.Lineage, c.Lineage) {
		c.Lineage = fact.Lineage
		if err := r.Update(&c, "lineage"); err != nil { // also when the report turns out to be nothing new
			return err
		}
	}
	return r.apply(c, fact)
}

// apply changes the record by a fact, and raises the fact's event unless it is nothing new.
func (r *reporting) apply(c certificates.Certificate, fact formats.Fact) (err error) {
	r.receipt.CertID, fact.Live = c.CertID, c.InForce()
	var ignored string
	if fact.Kind == formats.CertIssued {
		ignored, err = r.issue(&c, &fact)
	} else {
		c, ignored = certificates.Apply(c, fact, r.Now)
	}
	if err != nil || ignored != "" {
		r.receipt.Ignored = ignored
		return err
	}
	for _, name := range c.Domains {
		if _, err := certificates.DomainID(r.Tx, r.account.ID, name); err != nil {
			return err
		}
	}
	if err := r.raise(certificates.Describe(c, fact)); err != nil {
		return err
	}
	return r.raiseAlarms(c)
}

// certificateOf finds the certificate that a fact is about, or starts its record.
func (r *reporting) certificateOf(fact formats.Fact) (certificates.Certificate, error) {
	if c, found, err := r.knownCertificate(fact); err != nil || found {
		return c, err
	}
	if len(fact.Domains) == 0 && fact.Fingerprint != "" {
		return certificates.Certificate{}, errNoHostName
	}
	if len(fact.Domains) == 0 && fact.CertID == "" {
		return certificates.Certificate{}, storage.InvalidField("domains", "a value is required, because the lineage %q is new", fact.Lineage)
	}
	if len(fact.Domains) == 0 {
		return certificates.Certificate{}, storage.InvalidField("domains", "a value is required, because the cert_id %q is new", fact.CertID)
	}
	c := certificates.Certificate{
		AccountID: r.account.ID, CertID: fact.CertID, Number: fact.CertID.Int(), CertUUID: uuid.NewString(), OrderUUID: uuid.NewString(),
		Lineage: fact.Lineage, FirstDomain: fact.Domains[0], Domains: fact.Domains, State: certificates.CertPending, CreatedAt: r.Now,
	}
	if err := r.Insert(&c); err != nil {
		return c, err
	}
	for number := certificates.AssignedNumbers + c.ID; c.Number == 0; number++ {
		taken, err := r.Bun.NewSelect().Model((*certificates.Certificate)(nil)).Where("account_id = ? AND cert_id = ?", c.AccountID, strconv.FormatInt(number, 10)).Exists(r.Ctx)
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
func (r *reporting) issue(c *certificates.Certificate, fact *formats.Fact) (ignored string, err error) {
	var known bool
	err = r.Row("SELECT EXISTS (SELECT 1 FROM issuances WHERE certificate_id = ? AND fingerprint = ? AND fingerprint <> '')", c.ID, fact.Fingerprint).Scan(&known)
	switch {
	case err != nil:
		return "", err
	case known:
		return "this certificate was already reported", nil
	case certificates.NewerThan(*c, *fact):
		return "a newer certificate was already reported", nil
	}
	fact.Renewal = new(storage.ValueOr(fact.Renewal, c.IssueHistoryID != 0))
	record := issuance{CertificateID: c.ID, Fingerprint: fact.Fingerprint}
	if err := r.Insert(&record); err != nil {
		return "", err
	}
	c.IssueHistoryID = record.ID
	*c = certificates.Issue(*c, *fact, r.Now)
	return "", nil
}
