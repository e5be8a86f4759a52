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

// dateSlack is how far a platform's dates may be from those in the certificate itself. They are
// often the order's, or whole days, and an authority may backdate by this much.
const dateSlack = 48 * time.Hour

// NewerThan reports whether the record holds a newer certificate than the fact does.
//
// It goes by the start of validity where it can, because a newer certificate may well have a shorter
// life. A record's start that is only the time of its report settles the matter in one direction
// alone. Otherwise the expiry decides.
func NewerThan(c Certificate, fact formats.Fact) bool {
	issued := storage.TimeOf(fact.IssuedAt)
	switch {
	case issued > c.IssuedAt:
		return false
	case issued == 0 && !c.hasIssued():
		return false
	case issued != 0 && issued < c.IssuedAt && c.Fingerprint != "":
		return true
	case issued != 0 && issued < c.IssuedAt.Add(-dateSlack) && c.StartGiven:
		return true
	}
	return !fact.ExpiresAt.IsZero() && storage.TimeOf(fact.ExpiresAt) < c.ExpiresAt
}

// aboutAnother reports whether a fact is about another issuance than the record's current one.
func (c Certificate) aboutAnother(fact formats.Fact) bool {
	if fact.Fingerprint != "" && c.Fingerprint != "" {
		return fact.Fingerprint != c.Fingerprint
	}
	if fact.Kind != formats.CertRevoked || fact.ExpiresAt.IsZero() || c.ExpiresAt == 0 {
		return false
	}
	sameExpiry := c.ExpiresAt.Sub(storage.TimeOf(fact.ExpiresAt)).Abs() <= dateSlack
	return !sameExpiry && NewerThan(c, fact)
}

// hasIssued reports whether the record stands for an issued certificate, in force or expired.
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

// A failure that is reported again within failureMemory is not new.
const (
	failureMemory     = time.Hour
	maxRecentFailures = 20
)

// Apply returns the record after any fact but an issuance, or says why the fact is not new.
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
		if !c.aboutAnother(fact) {
			c = Revoke(c, fact.Reason, now)
		}
	case c.hasIssued(): // a new order's ups and downs leave the issued certificate as it is
	case c.State == CertRevoked || c.RevokedAt != 0: // and a revoked one too, even if it was retired in between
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

// Revoke returns the record with its current certificate revoked. A repeat keeps the first time, and
// the reason unless it gives one.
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
		if now.Sub(f.At) >= failureMemory {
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

// Describe completes a fact from the record, so that ids and names are the same in every event.
func Describe(c Certificate, fact formats.Fact) formats.Fact {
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
	if otherChain || c.aboutAnother(fact) {
		return fact // it is about an earlier issuance, and has brought its own details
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
