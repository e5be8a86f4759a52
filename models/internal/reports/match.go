package reports

import (
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/certificates"
)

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
	var found []certificates.Certificate
	const idUnindexed = "id + 0" // or the planner would walk all of the account's certificates in order
	err := r.Bun.NewSelect().Model(&found).
		Where("account_id = ?", r.account.ID).Where(where, value).
		OrderExpr(idUnindexed + " DESC").Limit(1).Scan(r.Ctx)
	if len(found) == 0 {
		return certificates.Certificate{}, false, err
	}
	return found[0], true, nil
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
