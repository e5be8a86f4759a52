// Package reports applies reports and alarms to certificates, and raises the resulting events.
package reports

import (
	"context"
	"encoding/json"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/traceparent"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

// Tenant has this package's methods of models.Tenant.
type Tenant struct{ permit accounts.Permit }

func NewTenant(permit accounts.Permit) *Tenant { return &Tenant{permit} }

// Reported is the receipt for a report.
type Reported struct {
	CertID scope.ID
	// Events is empty if the report was a duplicate or outdated. Ignored then says why.
	Events     []string
	Deliveries int
	Ignored    string
}

// reportTx holds the state of one report during its transaction.
type reportTx struct {
	*storage.Tx
	account     accounts.Account
	idempotency delivery.Idempotency
	trace       traceparent.Value
	receipt     Reported
}

// Report records a fact, and each webhook receives it once, in its own format.
func (t *Tenant) Report(ctx context.Context, in ReportInput, key string) (receipt Reported, err error) {
	if err := t.permit.Caller.Need(access.Publish); err != nil {
		return receipt, err
	}
	submission, err := NewSubmission(*t.permit.Account, in, delivery.IdempotencyKey{Field: "Idempotency-Key", Value: key})
	if err != nil {
		return receipt, err
	}
	err = t.permit.Store.Write(ctx, t.permit.Account.ID, submission.Store)
	return submission.Receipt, err
}

// Submission is a valid report on its way into the database.
type Submission struct {
	// Receipt and Repeat are valid once the write that called Store has succeeded.
	Receipt Reported
	Repeat  bool

	account     accounts.Account
	fact        formats.Fact
	several     bool
	idempotency delivery.Idempotency
	trace       traceparent.Value
}

// NewSubmission validates a report. It checks no permission.
func NewSubmission(account accounts.Account, in ReportInput, key delivery.IdempotencyKey) (*Submission, error) {
	fact, err := in.fact()
	if err != nil {
		return nil, err
	}
	var p storage.Problems
	idempotency := delivery.CheckIdempotency(&p, key, func() []byte {
		content, _ := json.Marshal(fact) // its times have been checked, and nothing else can fail
		return content
	})
	return &Submission{account: account, fact: fact, several: in.Several, idempotency: idempotency, trace: traceparent.Parse(in.Traceparent)}, p.Err()
}

// Store applies the report, unless it is a repeat.
func (s *Submission) Store(tx *storage.Tx) error {
	r := reportTx{Tx: tx, account: s.account, idempotency: s.idempotency, trace: s.trace, receipt: Reported{CertID: s.fact.CertID}}
	defer func() { s.Receipt = r.receipt }()
	if err := r.loadEarlierReceipt(); err != nil {
		return err
	}
	if s.Repeat = len(r.receipt.Events) > 0 || r.receipt.Ignored != ""; s.Repeat {
		return nil
	}
	if err := r.run(s.fact, s.several); err != nil {
		return err
	}
	return r.rememberIfIgnored()
}

func (r *reportTx) run(fact formats.Fact, several bool) error {
	switch {
	case fact.AboutDomain():
		return r.reportDomains(fact)
	case several:
		return r.reportSeveral(fact)
	}
	return r.reportCertificate(fact)
}

func (r *reportTx) raise(fact formats.Fact) (err error) {
	fact.DomainName = fact.Domains[0]
	if fact.DomainID, err = certificates.DomainID(r.Tx, r.account.ID, fact.DomainName); err != nil {
		return err
	}
	published, err := delivery.PublishFact(r.Tx, r.account, fact, r.nextKey(), r.trace)
	r.addToReceipt(published)
	return err
}

// reportDomains raises one event per domain, because no format has an event for several.
func (r *reportTx) reportDomains(fact formats.Fact) error {
	for _, name := range fact.Domains {
		fact.Domains = []string{name}
		if err := r.raise(fact); err != nil {
			return err
		}
		if err := certificates.SetDomainDeleted(r.Tx, r.account.ID, name, fact.Kind == formats.DomainDeleted); err != nil {
			return err
		}
	}
	return nil
}

// reportSeveral applies a failure to each known certificate among its domains. The remaining domains count as one more
// certificate.
func (r *reportTx) reportSeveral(fact formats.Fact) error {
	var known []certificates.Certificate
	err := r.Bun.NewSelect().Model(&known).
		Where("account_id = ? AND first_domain IN (?)", r.account.ID, bun.List(fact.Domains)).
		Order("id DESC").Scan(r.Ctx)
	if err != nil {
		return err
	}
	rest := slices.Clone(fact.Domains)
	for _, sameName := range byFirstDomain(known) {
		for _, c := range certificates.FailedToRenew(sameName, r.Now) {
			fact.Domains = c.Domains
			rest = slices.DeleteFunc(rest, func(name string) bool { return slices.Contains(c.Domains, name) })
			if err := r.apply(c, fact); err != nil {
				return err
			}
		}
	}
	if len(rest) == 0 {
		return nil
	}
	fact.Domains = rest
	return r.reportCertificate(fact)
}

// byFirstDomain groups records, and keeps their order.
func byFirstDomain(records []certificates.Certificate) (groups [][]certificates.Certificate) {
	places := map[string]int{}
	for _, c := range records {
		place, seen := places[c.FirstDomain]
		if !seen {
			place = len(groups)
			places[c.FirstDomain] = place
			groups = append(groups, nil)
		}
		groups[place] = append(groups[place], c)
	}
	return groups
}
