package reports

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/google/uuid"
	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/storage"
)

func (r *reportTx) reportCertificate(fact formats.Fact) error {
	c, err := r.findOrCreateCertificate(fact)
	if err != nil {
		return err
	}
	if fact.Lineage != "" && !strings.EqualFold(fact.Lineage, c.Lineage) {
		c.Lineage = fact.Lineage
		if err := certificates.Save(r.Tx, &c, "lineage"); err != nil { // even if the report turns out to be a duplicate
			return err
		}
	}
	return r.apply(c, fact)
}

// apply updates the record from a fact, and raises the fact's event unless the fact is a duplicate.
func (r *reportTx) apply(c certificates.Certificate, fact formats.Fact) (err error) {
	r.receipt.CertID = c.CertID
	fact.Live = c.InForce()
	var ignored string
	switch fact.Kind {
	case formats.CertIssued:
		ignored, err = r.issue(&c, &fact)
	case formats.CertRevoked:
		ignored, err = r.revoke(&c, fact)
	default:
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
	if err := r.raise(certificates.CompleteFact(c, fact)); err != nil {
		return err
	}
	return r.raiseAlarms(c)
}

// findOrCreateCertificate returns the record that a fact is about.
func (r *reportTx) findOrCreateCertificate(fact formats.Fact) (certificates.Certificate, error) {
	if c, found, err := r.knownCertificate(fact); err != nil || found {
		return c, err
	}
	if len(fact.Domains) == 0 {
		return certificates.Certificate{}, errNoDomains(fact)
	}
	c := certificates.Certificate{
		AccountID:   r.account.ID,
		CertID:      fact.CertID,
		Number:      fact.CertID.Int(),
		CertUUID:    uuid.NewString(),
		OrderUUID:   uuid.NewString(),
		Lineage:     fact.Lineage,
		FirstDomain: fact.Domains[0],
		Domains:     fact.Domains,
		State:       certificates.CertPending,
		CreatedAt:   r.Now,
	}
	if err := certificates.Save(r.Tx, &c); err != nil {
		return c, err
	}
	if c.Number != 0 {
		return c, nil
	}
	number, err := r.freeNumber(certificates.AssignedNumbers + c.ID)
	c.Number = number
	c.CertID = cmp.Or(c.CertID, scope.ID(strconv.FormatInt(number, 10)))
	return c, err
}

// errNoDomains returns the error for a report about a new certificate that names no domain.
func errNoDomains(fact formats.Fact) error {
	switch {
	case fact.Fingerprint != "":
		return errNoHostName
	case fact.CertID == "":
		return storage.InvalidField("domains", "a value is required, because the lineage %q is new", fact.Lineage)
	}
	return storage.InvalidField("domains", "a value is required, because the cert_id %q is new", fact.CertID)
}

// freeNumber returns the first number from this one on that the platform has not used as a cert_id.
func (r *reportTx) freeNumber(number int64) (int64, error) {
	for ; ; number++ {
		taken, err := r.Bun.NewSelect().Model((*certificates.Certificate)(nil)).
			Where("account_id = ? AND cert_id = ?", r.account.ID, strconv.FormatInt(number, 10)).Exists(r.Ctx)
		if err != nil || !taken {
			return number, err
		}
	}
}

// maxCandidates bounds the records that one report is compared with.
const maxCandidates = 20

// knownCertificate finds the record that a fact is about: by cert_id, or else by lineage, or else
// by its names.
func (r *reportTx) knownCertificate(fact formats.Fact) (certificates.Certificate, bool, error) {
	if fact.CertID != "" {
		return r.newestCertificate("cert_id = ?", fact.CertID)
	}
	if fact.Lineage != "" {
		c, found, err := r.certificateOfLineage(fact.Lineage)
		if err != nil || found || len(fact.Domains) == 0 {
			return c, found, err
		}
	}
	candidates, err := r.candidatesFor(fact)
	if err != nil {
		return certificates.Certificate{}, false, err
	}
	c, found := certificates.ClosestMatch(candidates, fact)
	if found || fact.Lineage != "" || fact.Kind == formats.CertIssued {
		return c, found, nil
	}
	// A failure is often reported under the certificate's original first domain, which clients use as the lineage's name.
	return r.certificateOfLineage(fact.Domains[0])
}

func (r *reportTx) certificateOfLineage(lineage string) (certificates.Certificate, bool, error) {
	return r.newestCertificate("lower(lineage) = lower(?)", lineage)
}

func (r *reportTx) newestCertificate(where string, value any) (certificates.Certificate, bool, error) {
	const idUnindexed = "id + 0" // or the planner would walk all of the account's certificates in order
	query := r.Bun.NewSelect().Model((*certificates.Certificate)(nil)).Where("account_id = ?", r.account.ID).Where(where, value)
	c, err := storage.FirstRow[certificates.Certificate](r.Ctx, query.OrderExpr(idUnindexed+" DESC").Limit(1))
	return c, c.ID != 0, err
}

func (r *reportTx) candidatesFor(fact formats.Fact) (candidates []certificates.Certificate, err error) {
	names := fact.Domains
	query := r.Bun.NewSelect().Model(&candidates).Where("account_id = ?", r.account.ID)
	if fact.Lineage != "" {
		names = append(slices.Clone(names), certificates.LineageDomain(fact.Lineage))
		query.Where("lineage = ''")
	}
	query.Where("first_domain IN (?)", bun.List(names))
	err = query.OrderExpr("first_domain = ? DESC, id DESC", fact.Domains[0]).Limit(maxCandidates).Scan(r.Ctx)
	return candidates, err
}
