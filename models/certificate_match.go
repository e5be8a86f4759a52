package models

import (
	"regexp"
	"slices"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/certs"
	"github.com/sealpost/sealpost/internal/formats"
)

// maxCandidates bounds the records that one report is compared with.
const maxCandidates = 20

// knownCertificate finds the record that a fact is about: by cert_id, or else by lineage, or else
// by its names.
func (r *reporting) knownCertificate(fact formats.Fact) (Certificate, bool, error) {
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
		return Certificate{}, false, err
	}
	if c, found := closestMatch(candidates, fact); found || fact.Lineage != "" || fact.Kind == formats.CertIssued {
		return c, found, nil
	}
	// A failure is often reported under the name that the certificate began with, which clients
	// take for the lineage's.
	return r.certificateOfLineage(fact.Domains[0])
}

func (r *reporting) certificateOfLineage(lineage string) (Certificate, bool, error) {
	return r.newestCertificate("lower(lineage) = lower(?)", lineage)
}

func (r *reporting) newestCertificate(where string, value any) (Certificate, bool, error) {
	var found []Certificate
	// "id + 0" keeps the planner from walking the account's certificates in order.
	err := r.bun.NewSelect().Model(&found).Where("account_id = ?", r.account.ID).Where(where, value).OrderExpr("id + 0 DESC").Limit(1).Scan(r.ctx)
	if len(found) == 0 {
		return Certificate{}, false, err
	}
	return found[0], true, nil
}

func (r *reporting) candidatesFor(fact formats.Fact) (candidates []Certificate, err error) {
	names := fact.Domains
	query := r.bun.NewSelect().Model(&candidates).Where("account_id = ?", r.account.ID)
	if fact.Lineage != "" {
		names = append(slices.Clone(names), namesake(fact.Lineage))
		query.Where("lineage = ''")
	}
	query.Where("first_domain IN (?)", bun.List(names))
	err = query.OrderExpr("first_domain = ? DESC, id DESC", fact.Domains[0]).Limit(maxCandidates).Scan(r.ctx)
	return candidates, err
}

// closestMatch picks among records that come in order of preference.
func closestMatch(candidates []Certificate, fact formats.Fact) (Certificate, bool) {
	if fact.Fingerprint != "" {
		if i := slices.IndexFunc(candidates, func(c Certificate) bool { return c.Fingerprint == fact.Fingerprint }); i >= 0 {
			return candidates[i], true
		}
	}
	matching := slices.DeleteFunc(candidates, func(c Certificate) bool { return !c.matches(fact) })
	if len(matching) == 0 {
		return Certificate{}, false
	}
	// Of twins, it is the one with the same kind of key.
	twin := slices.IndexFunc(matching, func(c Certificate) bool { return certs.SameKeyType(c.Chain.Leaf, fact.Chain.Leaf) })
	return matching[max(twin, 0)], true
}

// matches reports whether a fact without a known id or lineage is about this certificate.
func (c Certificate) matches(fact formats.Fact) bool {
	if fact.Lineage != "" && fact.Kind == formats.CertIssued && c.newerThan(fact) {
		return false // twins have shared this record so far, and it holds the other one
	}
	// Clients differ in how they order the names.
	if c.FirstDomain == fact.Domains[0] || slices.Equal(slices.Sorted(slices.Values(c.Domains)), slices.Sorted(slices.Values(fact.Domains))) {
		return true
	}
	// A lineage whose names have changed is still called after the one that it began with.
	sharesAName := slices.ContainsFunc(c.Domains, func(name string) bool { return slices.Contains(fact.Domains, name) })
	return sharesAName && strings.TrimPrefix(c.FirstDomain, "*.") == namesake(fact.Lineage)
}

// lineageMarks are what certbot, acme.sh, lego and their hooks add to a domain to name a lineage.
var lineageMarks = regexp.MustCompile(`^[*_]\.|_(ecc|rsa)$|-\d{4}$`)

// namesake returns the domain that a lineage seems to be called after.
func namesake(lineage string) string {
	return lineageMarks.ReplaceAllString(strings.ToLower(lineage), "")
}
