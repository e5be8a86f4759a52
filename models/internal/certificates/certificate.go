// Package certificates owns the certificates and domains tables, and the rules by which a certificate's record changes.
// Package reports applies those rules and raises the events.
package certificates

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strings"

	"golang.org/x/net/idna"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Tenant has this package's methods of models.Tenant.
type Tenant struct{ permit accounts.Permit }

func NewTenant(permit accounts.Permit) *Tenant { return &Tenant{permit} }

// CertState is the state of a certificate. The values are part of the API.
type CertState string

const (
	CertPending   CertState = "pending"
	CertActive    CertState = "active"
	CertExpiring  CertState = "expiring"
	CertExpired   CertState = "expired"
	CertFailed    CertState = "failed"
	CertCancelled CertState = "cancelled"
	CertRevoked   CertState = "revoked"
	// CertRetired means that the certificate's first domain was deleted.
	CertRetired CertState = "retired"
)

// Certificate is the stored record of a certificate. It lasts across renewals.
type Certificate struct {
	ID        int64 `bun:",pk,autoincrement"`
	AccountID int64
	CertID    scope.ID `bun:",nullzero"`
	// Number is CertID if that is an integer. Otherwise Sealpost assigns it, for formats that need an integer.
	Number    int64
	CertUUID  string `bun:"cert_uuid"`
	OrderUUID string `bun:"order_uuid"`
	// Lineage is the ACME client's own name for the certificate, if it has given one.
	Lineage     string
	FirstDomain string
	Domains     []string
	State       CertState
	// Problem is the reason of the latest failure since the last issuance.
	Problem string
	// RevokedAt is when the current certificate was reported as revoked, and RevokedReason why. Only an
	// issuance clears them. A revocation that an earlier release stored may have neither.
	RevokedAt     storage.Time
	RevokedReason string

	IssueHistoryID int64
	Issuer         string
	Serial         string
	Fingerprint    string
	IssuedAt       storage.Time
	// StartGiven means that IssuedAt came from the report. Otherwise it is the time at which the report arrived.
	StartGiven bool
	ExpiresAt  storage.Time
	// AlarmAt is when certificate.expiring or certificate.expired is due, or 0.
	AlarmAt storage.Time
	// OverdueAt is when certificate.renewal_overdue is next due, or 0.
	OverdueAt      storage.Time
	RecentFailures []recentFailure
	CreatedAt      storage.Time
	UpdatedAt      storage.Time
	Chain          formats.Chain
}

func (c Certificate) rowID() int64 { return c.ID }

// InForce reports whether the certificate has been issued and is still valid.
func (c Certificate) InForce() bool { return c.State == CertActive || c.State == CertExpiring }

// Subject is what the certificate's events are about.
func (c Certificate) Subject() scope.Subject {
	return scope.Subject{CertID: c.CertID, Domains: c.Domains}
}

// domain is the record that keeps a domain's id the same in every report.
type domain struct {
	ID        int64 `bun:",pk,autoincrement"`
	AccountID int64
	Name      string
	Deleted   bool
}

// Certificates lists the account's certificates without their chains, optionally those with a
// name or lineage that contains text.
func (t *Tenant) Certificates(ctx context.Context, text string, page storage.PageRequest) (storage.Page[Certificate], error) {
	query := t.permit.Read(ctx, (*Certificate)(nil)).ExcludeColumn("chain")
	text = strings.TrimSpace(text)
	if text == "" {
		return storage.Paginate(ctx, query, page, Certificate.rowID)
	}
	search := storage.SearchFor(text)
	query.Where("? OR domains LIKE '%xn--%' OR cert_id = ?", search.Candidates("domains", "lineage"), text)
	return storage.PaginateFunc(ctx, query, page, Certificate.rowID, func(c Certificate) bool {
		return string(c.CertID) == text || search.In(c.Lineage) || slices.ContainsFunc(c.Domains, func(domain string) bool {
			readable, _ := idna.ToUnicode(domain) // on an error it has converted what it could
			return search.In(domain, readable)
		})
	})
}

// Certificate returns one of the account's certificates, by its CertID or its assigned Number.
func (t *Tenant) Certificate(ctx context.Context, id string) (c Certificate, err error) {
	err = t.permit.Read(ctx, &c).Where("cert_id = ?", id).Scan(ctx)
	if number := scope.ID(id).Int(); errors.Is(err, sql.ErrNoRows) && number > AssignedNumbers {
		err = t.permit.Read(ctx, &c).Where("number = ?", number).Scan(ctx)
	}
	return c, storage.OrNotFound(err, "certificate", id)
}

// Domains lists some of the account's domains, for suggestions.
func (t *Tenant) Domains(ctx context.Context) (names []string, err error) {
	err = t.permit.Read(ctx, (*domain)(nil)).Column("name").
		Where("NOT deleted").OrderExpr(t.permit.Store.DB.InByteOrder("name")).Limit(storage.MaxPageSize).Scan(ctx, &names)
	return names, err
}

// CertificateChain returns a certificate's current chain in PEM.
func (t *Tenant) CertificateChain(ctx context.Context, id string) ([]byte, error) {
	c, err := t.Certificate(ctx, id)
	if err == nil && c.Chain.Leaf == "" {
		err = storage.Errorf(storage.NotFound, "no chain has been reported for certificate %s", c.CertID)
	}
	return []byte(c.Chain.PEM()), err
}

// AssignedNumbers is where the numbers that Sealpost assigns start: far above a platform's own ids, but within 32 bits.
const AssignedNumbers = 1_000_000_000

// FailureKinds lists the facts that say why a certificate was not issued.
var FailureKinds = []string{
	formats.CertValidationFailed, formats.CertIssueFailed, formats.CertRenewalFailed, formats.CertReissueFailed,
}

// AlarmKinds lists the facts that Sealpost raises itself, as a certificate ages.
var AlarmKinds = []string{formats.CertExpiring, formats.CertRenewalOverdue, formats.CertExpired}

var ReportKinds = append([]string{
	formats.DomainCreated, formats.DomainDisabled, formats.DomainDeleted, formats.CertCreated, formats.CertValidated,
	formats.CertRequested, formats.CertCAMessage, formats.CertIssued, formats.CertCancelled, formats.CertRevoked,
}, FailureKinds...)
