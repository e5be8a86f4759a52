package formats

import (
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/scope"
)

// The kinds of Fact. Each is also an event type of the standard format.
const (
	DomainCreated        = "domain.created"
	DomainDisabled       = "domain.disabled"
	DomainDeleted        = "domain.deleted"
	CertCreated          = "certificate.created"
	CertValidated        = "certificate.validated"
	CertValidationFailed = "certificate.validation_failed"
	CertRequested        = "certificate.requested"
	CertCAMessage        = "certificate.ca_message"
	CertIssued           = "certificate.issued"
	CertRenewalFailed    = "certificate.renewal_failed"
	CertReissueFailed    = "certificate.reissue_failed"
	CertIssueFailed      = "certificate.issue_failed"
	CertCancelled        = "certificate.cancelled"
	CertRevoked          = "certificate.revoked"
	CertExpiring         = "certificate.expiring"
	CertRenewalOverdue   = "certificate.renewal_overdue"
	CertExpired          = "certificate.expired"
	APIKeyCreated        = "api_key.created"
)

// Fact is something that happened to a domain, certificate or API key, independent of any format. It is stored as JSON with
// its event, so its tags must not change.
type Fact struct {
	Kind string    `json:"kind"`
	At   time.Time `json:"at"`
	Details

	AccountNumber int64 `json:"account_number,omitempty"`
	// CertNumber replaces CertID in formats that need an integer.
	CertNumber int64  `json:"cert_number,omitempty"`
	CertUUID   string `json:"cert_uuid,omitempty"`
	OrderUUID  string `json:"order_uuid,omitempty"`
	// Live means that an issued certificate was in force before this fact.
	Live  bool  `json:"live,omitempty"`
	Chain Chain `json:"chain,omitzero"`
	// KeyUID is an API key's public id. Facts stored by the first release have only KeyID, its row id.
	KeyUID string `json:"key_uid,omitempty"`
	// NoWildcard means that a subscription to * did not cover this fact when it was published.
	NoWildcard bool `json:"no_wildcard,omitempty"`
}

// Details are the members of a fact's data in the standard format.
type Details struct {
	CertID         scope.ID  `json:"cert_id,omitempty"`
	Lineage        string    `json:"lineage,omitempty"`
	IssueHistoryID int64     `json:"issue_history_id,omitempty"`
	DomainID       int64     `json:"domain_id,omitempty"`
	DomainName     string    `json:"domain_name,omitempty"`
	Domains        []string  `json:"domains,omitempty"`
	Renewal        *bool     `json:"renewal,omitempty"`
	Issuer         string    `json:"issuer,omitempty"`
	Serial         string    `json:"serial,omitempty"`
	Fingerprint    string    `json:"fingerprint,omitempty"`
	IssuedAt       time.Time `json:"issued_at,omitzero"`
	ExpiresAt      time.Time `json:"expires_at,omitzero"`
	Reason         string    `json:"reason,omitempty"`
	Message        string    `json:"message,omitempty"`
	Checks         []Check   `json:"checks,omitempty"`
	OrderStatus    string    `json:"order_status,omitempty"`
	UserID         scope.ID  `json:"user_id,omitempty"`
	CNAMETarget    string    `json:"cname_target,omitempty"`
	Endpoint       Endpoint  `json:"endpoint,omitzero"`
	KeyID          int64     `json:"key_id,omitempty"`
	KeyName        string    `json:"key_name,omitempty"`
}

// Check is one step of a certificate's validation.
type Check struct {
	Name   string `json:"name"`
	Status string `json:"status" doc:"Usually passed or failed"`
}

// Endpoint is the origin that a custom domain is served from.
type Endpoint struct {
	ID   scope.ID `json:"id,omitempty"`
	Name string   `json:"name,omitempty"`
}

// Chain is a certificate with its issuers, in PEM.
type Chain struct {
	Leaf         string `json:"leaf,omitempty"`
	Intermediate string `json:"intermediate,omitempty"`
	Root         string `json:"root,omitempty"`
}

// PEM returns the whole chain, leaf first.
func (c Chain) PEM() string { return c.Leaf + c.Intermediate + c.Root }

// RaisedBySealpost reports whether the fact is of a kind that no platform can report.
func (f Fact) RaisedBySealpost() bool {
	return slices.Contains([]string{CertExpiring, CertRenewalOverdue, CertExpired, APIKeyCreated}, f.Kind)
}

// AboutDomain reports whether the fact concerns a domain and no certificate.
func (f Fact) AboutDomain() bool { return strings.HasPrefix(f.Kind, "domain.") }

func (f Fact) renewal() bool { return f.Renewal != nil && *f.Renewal }

// keyData returns the members of api_key.created that all formats share.
func (f Fact) keyData() jsonObject {
	id := encode(f.KeyUID)
	if f.KeyUID == "" {
		id = encode(f.KeyID)
	}
	return newObject(0).raw("key_id", id).text("key_name", f.KeyName)
}

func timeOrNull(t time.Time, layout string) *string {
	if t.IsZero() {
		return nil
	}
	return new(t.UTC().Format(layout))
}
