package certificates

import (
	"regexp"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/certs"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// ClosestMatch finds the record that a fact is about, among some that come in order of preference.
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
	// Of twins, it is the one with the same kind of key.
	twin := slices.IndexFunc(matching, func(c Certificate) bool { return certs.SameKeyType(c.Chain.Leaf, fact.Chain.Leaf) })
	return matching[max(twin, 0)], true
}

// matches reports whether a fact without a known id or lineage is about this certificate.
func (c Certificate) matches(fact formats.Fact) bool {
	if fact.Lineage != "" && fact.Kind == formats.CertIssued && NewerThan(c, fact) {
		return false // twins have shared this record so far, and it holds the other one
	}
	// Where lineages are in use, another kind of key is a twin's. Taking it for a renewal would end this one's alarms.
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
	// A lineage whose names have changed is still called after the one that it began with.
	sharesAName := slices.ContainsFunc(c.Domains, func(name string) bool { return slices.Contains(fact.Domains, name) })
	return sharesAName && strings.TrimPrefix(c.FirstDomain, "*.") == Namesake(fact.Lineage)
}

// FailedToRenew returns the records that a failure under their common first domain is about. They
// come newest first. No client renews in the first half of a life, so such a twin is left out.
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

// lineageMarks are what certbot, acme.sh, lego and their hooks add to a domain to name a lineage.
var lineageMarks = regexp.MustCompile(`^[*_]\.|_(ecc|rsa)$|-\d{4}$`)

// Namesake returns the domain that a lineage seems to be called after.
func Namesake(lineage string) string {
	return lineageMarks.ReplaceAllString(strings.ToLower(lineage), "")
}
