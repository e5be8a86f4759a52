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

// NewerThan goes by the start of validity where it can, because a newer certificate may well have a
// shorter life. Without a chain, the record's start may be only the time of its report, which
// settles the matter in one direction alone. Otherwise the expiry decides.
func NewerThan(c Certificate, fact formats.Fact) bool {
	switch issued := storage.TimeOf(fact.IssuedAt); {
	case issued > c.IssuedAt, issued == 0 && !c.InForce() && c.State != CertExpired:
		return false
	case issued != 0 && issued < c.IssuedAt && c.Fingerprint != "":
		return true
	}
	return !fact.ExpiresAt.IsZero() && storage.TimeOf(fact.ExpiresAt) < c.ExpiresAt
}

// recentFailure is stored as JSON.
type recentFailure struct {
	Digest string       `json:"digest"`
	At     storage.Time `json:"at"`
}

const (
	failureMemory     = time.Hour
	maxRecentFailures = 20
)

// Apply applies any fact but an issuance, or says why it is not new.
func Apply(c *Certificate, fact formats.Fact, now storage.Time) (ignored string) {
	if slices.Contains(FailureKinds, fact.Kind) {
		digest := fmt.Sprintf("%.8x", sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q", fact.Kind, fact.Reason, fact.Message, fact.Checks)))
		c.RecentFailures = slices.DeleteFunc(c.RecentFailures, func(f recentFailure) bool { return now.Sub(f.At) >= failureMemory })
		if slices.ContainsFunc(c.RecentFailures, func(f recentFailure) bool { return f.Digest == digest }) {
			return "the same failure was reported within the last hour"
		}
		c.RecentFailures = append(c.RecentFailures[max(0, len(c.RecentFailures)-maxRecentFailures+1):], recentFailure{digest, now})
		c.Problem = cmp.Or(fact.Reason, fact.Kind)
	}
	switch {
	case fact.Kind == formats.CertRevoked:
		if fact.Fingerprint == "" || c.Fingerprint == "" || fact.Fingerprint == c.Fingerprint { // and not one that has been replaced
			c.State, c.AlarmAt, c.OverdueAt = CertRevoked, 0, 0
		}
	case c.InForce() || c.State == CertExpired: // a new order's ups and downs leave the issued certificate as it is
	case fact.Kind == formats.CertCancelled:
		c.State = CertCancelled
	case slices.Contains(FailureKinds, fact.Kind):
		c.State = CertFailed
	case fact.Kind != formats.CertCAMessage:
		c.State = CertPending
	}
	return ""
}

// Describe completes a fact from the record, so that ids and names are the same in every event.
func Describe(c Certificate, fact formats.Fact) formats.Fact {
	names := slices.Clone(c.Domains)
	for _, name := range fact.Domains {
		if !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	fact.Domains, fact.CertID, fact.CertNumber, fact.CertUUID, fact.OrderUUID = names, c.CertID, c.Number, c.CertUUID, c.OrderUUID
	fact.Lineage = c.Lineage
	if fact.Fingerprint == "" || fact.Fingerprint == c.Fingerprint {
		fact.IssueHistoryID, fact.Issuer, fact.Serial, fact.Fingerprint = c.IssueHistoryID, cmp.Or(fact.Issuer, c.Issuer), c.Serial, c.Fingerprint
		fact.IssuedAt, fact.ExpiresAt, fact.Chain = c.IssuedAt.Std(), cmp.Or(c.ExpiresAt, storage.TimeOf(fact.ExpiresAt)).Std(), c.Chain
	}
	return fact
}
