package models

import (
	"context"
	"database/sql"
	"errors"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
)

// CertState is where a certificate stands. The values are part of the API.
type CertState string

// The states of a certificate.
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

// Certificate is the record behind a certificate's reports, across all of its issuances.
type Certificate struct {
	ID        int64 `bun:",pk,autoincrement"`
	AccountID int64
	CertID    scope.ID `bun:",nullzero"`
	// Number is CertID where that is an integer, and otherwise stands in for it.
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

	IssueHistoryID int64
	Issuer         string
	Serial         string
	Fingerprint    string
	IssuedAt       Time
	ExpiresAt      Time
	// AlarmAt is when certificate.expiring or certificate.expired is due, or 0.
	AlarmAt Time
	// OverdueAt is when certificate.renewal_overdue is next due, or 0.
	OverdueAt      Time
	RecentFailures []recentFailure
	CreatedAt      Time
	UpdatedAt      Time
	Chain          formats.Chain
}

func (c Certificate) rowID() int64 { return c.ID }

// InForce reports whether the certificate has been issued and is still good.
func (c Certificate) InForce() bool { return c.State == CertActive || c.State == CertExpiring }

// Subject is what the certificate's events are about.
func (c Certificate) Subject() scope.Subject {
	return scope.Subject{CertID: c.CertID, Domains: c.Domains}
}

// issuance gives each issued certificate its issue_history_id, and tells a repeat from a new one.
type issuance struct {
	ID            int64 `bun:",pk,autoincrement"`
	CertificateID int64
	Fingerprint   string
}

// domain is the record that keeps a domain's id the same in every report.
type domain struct {
	ID        int64 `bun:",pk,autoincrement"`
	AccountID int64
	Name      string
	Deleted   bool
}

// domainID returns the id of the account's domain, creating its record if need be.
func (tx *txn) domainID(account int64, name string) (int64, error) {
	known, err := collect(tx.conn, single[int64], "SELECT id FROM domains WHERE account_id = ? AND name = ?", account, name)
	if err != nil {
		return 0, err
	}
	if len(known) > 0 {
		return known[0], nil
	}
	d := domain{AccountID: account, Name: name}
	err = tx.insert(&d)
	return d.ID, err
}

// Certificates lists the account's certificates without their chains, optionally those with a
// name or lineage that contains text.
func (t *Tenant) Certificates(ctx context.Context, text string, page PageRequest) (Page[Certificate], error) {
	query := t.read(ctx, (*Certificate)(nil)).ExcludeColumn("chain")
	if text = strings.TrimSpace(text); text != "" {
		query.Where("domains LIKE ?0 ESCAPE '!' OR lower(lineage) LIKE ?0 ESCAPE '!' OR cert_id = ?1", containing(text), text)
	}
	return paginate[Certificate](ctx, query, page)
}

// Certificate returns one of the account's certificates, by its id or by the number that stands in for it.
func (t *Tenant) Certificate(ctx context.Context, id string) (c Certificate, err error) {
	err = t.read(ctx, &c).Where("cert_id = ?", id).Scan(ctx)
	if number := scope.ID(id).Int(); errors.Is(err, sql.ErrNoRows) && number > assignedNumbers {
		err = t.read(ctx, &c).Where("number = ?", number).Scan(ctx)
	}
	return c, orNotFound(err, "certificate", id)
}

// CertificatesInTrouble lists some certificates whose renewal is overdue or has failed, or that have lately expired.
func (t *Tenant) CertificatesInTrouble(ctx context.Context) (found []Certificate, err error) {
	now := t.store.Now()
	// This is Certificate.Overdue.
	overdue := bun.SafeQuery("expires_at > issued_at AND expires_at <= ?0 AND expires_at - (expires_at - issued_at) / ?1 <= ?2",
		now.Add(firstOverdue.limit), firstOverdue.divisor, now)
	err = t.read(ctx, &found).ExcludeColumn("chain").
		Where("(state IN (?, ?) AND (problem <> '' OR ?)) OR (state = ? AND expires_at > ?)",
			CertActive, CertExpiring, overdue, CertExpired, now.Add(-expiryNotice)).
		Order("expires_at DESC").Limit(5).Scan(ctx)
	return found, err
}

// CertificateEvents lists the events about a certificate, without their data.
func (t *Tenant) CertificateEvents(ctx context.Context, c Certificate, page PageRequest) (Page[Event], error) {
	about := bun.SafeQuery("SELECT event_id FROM event_terms WHERE term = ?", searchTerm(string(c.CertID)))
	return paginate[Event](ctx, withoutData(t.read(ctx, (*Event)(nil))).Where("id IN (?) AND cert_id = ?", about, c.CertID), page)
}

// Domains lists some of the account's domains, for suggestions.
func (t *Tenant) Domains(ctx context.Context) (names []string, err error) {
	err = t.read(ctx, (*domain)(nil)).Column("name").Where("NOT deleted").Order("name").Limit(MaxPageSize).Scan(ctx, &names)
	return names, err
}

// CertificateChain returns a certificate's current chain in PEM.
func (t *Tenant) CertificateChain(ctx context.Context, id string) ([]byte, error) {
	c, err := t.Certificate(ctx, id)
	if err == nil && c.Chain.Leaf == "" {
		err = Errorf(NotFound, "no chain has been reported for certificate %s", c.CertID)
	}
	return []byte(c.Chain.PEM()), err
}

// Covers reports whether the webhook would hear any of the facts about a certificate.
func (w Webhook) Covers(c Certificate) bool {
	if !w.Scope.Matches(c.Subject()) {
		return false
	}
	for _, kind := range append([]string{formats.CertIssued, formats.CertExpiring, formats.CertRenewalOverdue, formats.CertExpired}, ReportKinds...) {
		for _, renewal := range []bool{false, true} {
			fact := formats.Fact{Kind: kind, Details: formats.Details{Renewal: &renewal}}
			if _, verdict := w.revision().judge(kind, c.Subject(), &fact); verdict == Matched && !fact.AboutDomain() {
				return true
			}
		}
	}
	return false
}
