package reports

import (
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// issuance is one issued certificate. Its ID is the issue_history_id, and its fingerprint detects duplicate reports.
type issuance struct {
	ID            int64 `bun:",pk,autoincrement"`
	CertificateID int64
	Fingerprint   string
	Revoked       bool
}

// findIssuance returns the record's issuance with this fingerprint. If there is none, its ID is 0.
func (r *reportTx) findIssuance(c certificates.Certificate, fingerprint string) (issuance, error) {
	none := issuance{CertificateID: c.ID, Fingerprint: fingerprint}
	if fingerprint == "" {
		return none, nil
	}
	var found []issuance
	err := r.Bun.NewSelect().Model(&found).Where("certificate_id = ? AND fingerprint = ?", c.ID, fingerprint).Scan(r.Ctx)
	if len(found) == 0 {
		return none, err
	}
	return found[0], nil
}

// issue makes a newly issued certificate the current one. For a duplicate or an outdated report, ignored says why not.
func (r *reportTx) issue(c *certificates.Certificate, fact *formats.Fact) (ignored string, err error) {
	record, err := r.findIssuance(*c, fact.Fingerprint)
	switch {
	case err != nil:
		return "", err
	case record.Revoked:
		return "this certificate was already reported as revoked", nil
	case record.ID != 0:
		return "this certificate was already reported", r.resumeAlarms(*c, *fact, record)
	case certificates.NewerThan(*c, *fact):
		return "a newer certificate was already reported", nil
	}
	fact.Renewal = new(storage.ValueOr(fact.Renewal, c.IssueHistoryID != 0))
	if err := r.Insert(&record); err != nil {
		return "", err
	}
	c.IssueHistoryID = record.ID
	*c = certificates.Issue(*c, *fact, r.Now)
	return "", nil
}

// resumeAlarms treats a repeated report of a record's latest chain as a sign that the chain is still in use. That restores
// the alarms after a report without dates, or after the domain was deleted and added again.
func (r *reportTx) resumeAlarms(c certificates.Certificate, fact formats.Fact, repeated issuance) error {
	undated := c.InForce() && c.ExpiresAt == 0
	retired := c.State == certificates.CertRetired && c.Fingerprint == fact.Fingerprint
	if !undated && !retired {
		return nil
	}
	const query = `SELECT
		EXISTS (SELECT 1 FROM issuances WHERE certificate_id = ? AND id > ? AND fingerprint <> '' AND NOT revoked),
		EXISTS (SELECT 1 FROM domains WHERE account_id = ? AND name = ? AND deleted)`
	var replaced, domainDeleted bool
	err := r.Row(query, c.ID, repeated.ID, r.account.ID, c.FirstDomain).Scan(&replaced, &domainDeleted)
	if err != nil || replaced || domainDeleted {
		return err
	}
	resumed := certificates.Issue(c, fact, r.Now)
	resumed.Problem = c.Problem // nothing was renewed
	resumed.RecentFailures = c.RecentFailures
	return r.raiseAlarms(resumed)
}

// revoke applies a revocation. It also stores the fingerprint, because the issuance may be reported only afterwards.
func (r *reportTx) revoke(c *certificates.Certificate, fact formats.Fact) (ignored string, err error) {
	*c, _ = certificates.Apply(*c, fact, r.Now) // it ignores only failures
	fingerprint := certificates.CompleteFact(*c, fact).Fingerprint
	if fingerprint == "" {
		return "", nil
	}
	record, err := r.findIssuance(*c, fingerprint)
	switch {
	case err != nil:
		return "", err
	case record.Revoked && fact.Fingerprint != "":
		return "this revocation was already reported", nil
	}
	record.Revoked = true
	if record.ID == 0 {
		return "", r.Insert(&record)
	}
	return "", r.Update(&record, "revoked")
}
