package certificates

import (
	"regexp"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/certs"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// ClosestMatch finds the record that a fact is about. The candidates must be in order of preference.
func ClosestMatch(candidates []Certificate, fact formats.Fact) (Certificate, bool) {
	if fact.Fingerprint != "" {
		if i := slices.IndexFunc(candidates, func(c Certificate) bool { return c.Fingerprint == fact.Fingerprint }); i >= 0 {
			return candidates[i], true
		}
	}
	matching := slices.DeleteFunc(slices.Clone(candidates), func(c Certificate) bool { return !c.matches(fact) })
	if len(matching) == 0 {
		return Certificate{}, false
	}
	// A domain can have both an RSA and an ECDSA certificate. Prefer the record with the same key type.
	sameKeyType := slices.IndexFunc(matching, func(c Certificate) bool { return certs.SameKeyType(c.Chain.Leaf, fact.Chain.Leaf) })
	return matching[max(sameKeyType, 0)], true
}

// matches reports whether a fact without a known id or lineage is about this certificate.
func (c Certificate) matches(fact formats.Fact) bool {
	if fact.Lineage != "" && fact.Kind == formats.CertIssued && NewerThan(c, fact) {
		return false // two certificates have shared this record so far, and it holds the other one
	}
	// With lineages, a different key type means a second certificate for the same names. Treating it as a renewal would
	// cancel this one's alarms.
	bothChains := c.Chain.Leaf != "" && fact.Chain.Leaf != ""
	withLineage := c.Lineage != "" || fact.Lineage != ""
	if bothChains && withLineage && !certs.SameKeyType(c.Chain.Leaf, fact.Chain.Leaf) {
		return false
	}
	// Clients differ in how they order the names.
	sameNames := slices.Equal(slices.Sorted(slices.Values(c.Domains)), slices.Sorted(slices.Values(fact.Domains)))
	if sameNames || c.FirstDomain == fact.Domains[0] {
		return true
	}
	// A lineage keeps the name of its original first domain, even after its domains change.
	sharesAName := slices.ContainsFunc(c.Domains, func(name string) bool { return slices.Contains(fact.Domains, name) })
	return sharesAName && strings.TrimPrefix(c.FirstDomain, "*.") == LineageDomain(fact.Lineage)
}

// FailedToRenew picks the records that a renewal failure applies to, among those with the same first domain, given newest
// first. No client renews in the first half of a certificate's lifetime, so such records are left out. If none is left, it
// returns the newest.
func FailedToRenew(sameName []Certificate, now storage.Time) []Certificate {
	var due []Certificate
	for _, c := range sameName {
		halfway := c.IssuedAt + (c.ExpiresAt-c.IssuedAt)/2
		if c.Lineage != "" && c.InForce() && c.ExpiresAt != 0 && halfway <= now {
			due = append(due, c)
		}
	}
	if len(due) == 0 {
		return sameName[:1]
	}
	return due
}

// lineageAffixes matches what certbot, acme.sh, lego and their hooks add to a domain to name a lineage.
var lineageAffixes = regexp.MustCompile(`^[*_]\.|_(ecc|rsa)$|-\d{4}$`)

// LineageDomain returns the domain that a lineage appears to be named after.
func LineageDomain(lineage string) string {
	return lineageAffixes.ReplaceAllString(strings.ToLower(lineage), "")
}
