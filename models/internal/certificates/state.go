package certificates

import (
	"cmp"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// dateTolerance is how far a platform's dates may be from those in the certificate itself. Platforms often report the
// order's dates or whole days, and a CA may backdate by this much.
const dateTolerance = 48 * time.Hour

// NewerThan reports whether the record holds a newer certificate than the fact does.
//
// It compares the start of validity where it can, because a newer certificate may have a shorter lifetime. If the record's
// start is only the time of its report, a later start proves that the fact is newer, but an earlier one proves nothing. The
// remaining cases compare the expiry.
func NewerThan(c Certificate, fact formats.Fact) bool {
	issued := storage.TimeOf(fact.IssuedAt)
	switch {
	case issued > c.IssuedAt:
		return false
	case issued == 0 && !c.hasIssued():
		return false
	case issued != 0 && issued < c.IssuedAt && c.Fingerprint != "":
		return true
	case issued != 0 && issued < c.IssuedAt.Add(-dateTolerance) && c.StartGiven:
		return true
	}
	return !fact.ExpiresAt.IsZero() && storage.TimeOf(fact.ExpiresAt) < c.ExpiresAt
}

// isOtherIssuance reports whether a fact is about an issuance other than the record's current one.
func (c Certificate) isOtherIssuance(fact formats.Fact) bool {
	if fact.Fingerprint != "" && c.Fingerprint != "" {
		return fact.Fingerprint != c.Fingerprint
	}
	if fact.Kind != formats.CertRevoked || fact.ExpiresAt.IsZero() || c.ExpiresAt == 0 {
		return false
	}
	sameExpiry := c.ExpiresAt.Sub(storage.TimeOf(fact.ExpiresAt)).Abs() <= dateTolerance
	return !sameExpiry && NewerThan(c, fact)
}

// hasIssued reports whether the record holds an issued certificate, in force or expired.
func (c Certificate) hasIssued() bool { return c.InForce() || c.State == CertExpired }

// Issue returns the record with a newly issued certificate as its current one.
func Issue(c Certificate, fact formats.Fact, now storage.Time) Certificate {
	if len(fact.Domains) > 0 {
		c.FirstDomain = fact.Domains[0]
		c.Domains = fact.Domains
	}
	c.State = CertActive
	c.Problem = ""
	c.RecentFailures = nil
	c.RevokedAt = 0
	c.RevokedReason = ""
	c.Issuer = fact.Issuer
	c.Serial = fact.Serial
	c.Fingerprint = fact.Fingerprint
	c.Chain = fact.Chain
	c.IssuedAt = cmp.Or(storage.TimeOf(fact.IssuedAt), now)
	c.StartGiven = !fact.IssuedAt.IsZero()
	c.ExpiresAt = storage.TimeOf(fact.ExpiresAt)
	return planAlarms(c, now)
}

// recentFailure is stored as JSON.
type recentFailure struct {
	Digest string       `json:"digest"`
	At     storage.Time `json:"at"`
}

// A failure that is reported again within failureDedupWindow is ignored.
const (
	failureDedupWindow = time.Hour
	maxRecentFailures  = 20
)

// Apply returns the record after any fact except an issuance. For a duplicate, ignored says why nothing changed.
func Apply(c Certificate, fact formats.Fact, now storage.Time) (after Certificate, ignored string) {
	failure := slices.Contains(FailureKinds, fact.Kind)
	if failure {
		recent, repeat := rememberFailure(c.RecentFailures, fact, now)
		if repeat {
			return c, "the same failure was reported within the last hour"
		}
		c.RecentFailures = recent
		c.Problem = cmp.Or(fact.Reason, fact.Kind)
	}
	switch {
	case fact.Kind == formats.CertRevoked:
		if !c.isOtherIssuance(fact) {
			c = Revoke(c, fact.Reason, now)
		}
	case c.hasIssued(): // the progress of a new order does not change the state of an issued certificate
	case c.State == CertRevoked || c.RevokedAt != 0: // nor that of a revoked one, even if it was retired in between
		c.State = CertRevoked
	case fact.Kind == formats.CertCancelled:
		c.State = CertCancelled
	case failure:
		c.State = CertFailed
	case fact.Kind != formats.CertCAMessage:
		c.State = CertPending
	}
	return c, ""
}

// Revoke returns the record with its current certificate revoked. A repeated revocation keeps the first time, and replaces
// the reason only if it has one.
func Revoke(c Certificate, reason string, at storage.Time) Certificate {
	if c.hasIssued() { // a node of an earlier release does not clear these when it issues
		c.RevokedAt = 0
		c.RevokedReason = ""
	}
	c.State = CertRevoked
	c.RevokedAt = cmp.Or(c.RevokedAt, at)
	c.RevokedReason = cmp.Or(reason, c.RevokedReason)
	c.AlarmAt = 0
	c.OverdueAt = 0
	return c
}

// rememberFailure adds a failure to the recent ones, unless it repeats one of them.
func rememberFailure(known []recentFailure, fact formats.Fact, now storage.Time) (recent []recentFailure, repeat bool) {
	content := fmt.Appendf(nil, "%q %q %q %q", fact.Kind, fact.Reason, fact.Message, fact.Checks)
	digest := fmt.Sprintf("%.8x", sha256.Sum256(content))
	for _, f := range known {
		if now.Sub(f.At) >= failureDedupWindow {
			continue
		}
		if f.Digest == digest {
			return nil, true
		}
		recent = append(recent, f)
	}
	recent = append(recent, recentFailure{Digest: digest, At: now})
	return recent[max(0, len(recent)-maxRecentFailures):], false
}

// CompleteFact fills a fact in from the record, so that ids and names are the same in every event.
func CompleteFact(c Certificate, fact formats.Fact) formats.Fact {
	names := slices.Clone(c.Domains)
	for _, name := range fact.Domains {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	fact.Domains = names
	fact.CertID = c.CertID
	fact.CertNumber = c.Number
	fact.CertUUID = c.CertUUID
	fact.OrderUUID = c.OrderUUID
	fact.Lineage = c.Lineage
	otherChain := fact.Fingerprint != "" && fact.Fingerprint != c.Fingerprint
	if otherChain || c.isOtherIssuance(fact) {
		return fact // it is about an earlier issuance, and has its own details
	}
	fact.IssueHistoryID = c.IssueHistoryID
	fact.Issuer = cmp.Or(fact.Issuer, c.Issuer)
	fact.Serial = c.Serial
	fact.Fingerprint = c.Fingerprint
	fact.IssuedAt = c.IssuedAt.Std()
	fact.ExpiresAt = cmp.Or(c.ExpiresAt, storage.TimeOf(fact.ExpiresAt)).Std()
	fact.Chain = c.Chain
	return fact
}
