// Package reports applies reports and alarms to certificates, and raises the resulting events.
package reports

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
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
	receipt     Reported
}

// Report records a fact, and each webhook receives it once, in its own format.
func (t *Tenant) Report(ctx context.Context, in ReportInput, key string) (receipt Reported, err error) {
	if err := t.permit.Caller.Need(access.Publish); err != nil {
		return receipt, err
	}
	fact, err := in.fact()
	if err != nil {
		return receipt, err
	}
	var p storage.Problems
	idempotency := delivery.CheckIdempotency(&p, key, func() []byte {
		content, _ := json.Marshal(fact) // its times have been checked, and nothing else can fail
		return content
	})
	if err := p.Err(); err != nil {
		return receipt, err
	}
	err = t.permit.Store.Write(ctx, t.permit.Account.ID, func(tx *storage.Tx) error {
		r := reportTx{Tx: tx, account: *t.permit.Account, idempotency: idempotency, receipt: Reported{CertID: fact.CertID}}
		err := r.run(fact, in.Several)
		receipt = r.receipt
		return err
	})
	return receipt, err
}

func (r *reportTx) run(fact formats.Fact, several bool) error {
	if err := r.loadEarlierReceipt(); err != nil {
		return err
	}
	switch {
	case len(r.receipt.Events) > 0: // it is a repeat
		return nil
	case fact.AboutDomain():
		return r.reportDomains(fact)
	case several:
		return r.reportSeveral(fact)
	}
	return r.reportCertificate(fact)
}

// nextKey is the idempotency key of the report's next event. A caller's own key has no line break.
func (r *reportTx) nextKey() delivery.Idempotency {
	if r.idempotency.Key == nil || len(r.receipt.Events) == 0 {
		return r.idempotency
	}
	key := fmt.Sprintf("%s\n%d", *r.idempotency.Key, len(r.receipt.Events))
	return delivery.Idempotency{Key: &key, Digest: r.idempotency.Digest}
}

func (r *reportTx) addToReceipt(event delivery.Published) {
	r.receipt.Events = append(r.receipt.Events, event.ID)
	r.receipt.Deliveries += event.Deliveries
}

// loadEarlierReceipt fills in the receipt of a report that has been made before under the same key.
func (r *reportTx) loadEarlierReceipt() error {
	for {
		idempotency := r.nextKey()
		event, err := delivery.RepeatOf(r.Tx, r.account.ID, idempotency)
		if err != nil || !event.Repeat {
			return err
		}
		r.addToReceipt(event)
		const query = "SELECT cert_id FROM events WHERE idempotency_key = ? AND account_id = ?"
		if err := r.Row(query, *idempotency.Key, r.account.ID).Scan(&r.receipt.CertID); err != nil {
			return err
		}
	}
}

func (r *reportTx) raise(fact formats.Fact) (err error) {
	fact.DomainName = fact.Domains[0]
	if fact.DomainID, err = certificates.DomainID(r.Tx, r.account.ID, fact.DomainName); err != nil {
		return err
	}
	published, err := delivery.PublishFact(r.Tx, r.account, fact, r.nextKey())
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
