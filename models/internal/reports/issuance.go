package reports

import (
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// issuance gives each issued certificate its issue_history_id, and tells a repeat from a new one.
type issuance struct {
	ID            int64 `bun:",pk,autoincrement"`
	CertificateID int64
	Fingerprint   string
	Revoked       bool
}

// findIssuance returns the record's issuance with this fingerprint. If there is none, its ID is 0.
func (r *reporting) findIssuance(c certificates.Certificate, fingerprint string) (issuance, error) {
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

// issue makes a newly issued certificate the current one, or says why it is not new.
func (r *reporting) issue(c *certificates.Certificate, fact *formats.Fact) (ignored string, err error) {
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

// resumeAlarms takes a repeated report of a record's latest chain as a sign that it is still in use.
// That matters after a report without dates, and after its domain was deleted and has come back.
func (r *reporting) resumeAlarms(c certificates.Certificate, fact formats.Fact, repeated issuance) error {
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

// revoke also remembers the certificate, whose issuance may be reported only afterwards.
func (r *reporting) revoke(c *certificates.Certificate, fact formats.Fact) (ignored string, err error) {
	*c, _ = certificates.Apply(*c, fact, r.Now) // it ignores only failures
	fingerprint := certificates.Describe(*c, fact).Fingerprint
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
