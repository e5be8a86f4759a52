package api

import (
	"net/http"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
)

type reported struct {
	CertID     optionalID `json:"cert_id" doc:"null for a report about domains"`
	Deliveries int        `json:"deliveries"`
	EventIDs   []string   `json:"event_ids"`
	Ignored    string     `json:"ignored,omitempty" doc:"Why the report raised no event"`
}

type certificate struct {
	CertID           scope.ID         `json:"cert_id"`
	Lineage          *string          `json:"lineage"`
	Domains          []string         `json:"domains"`
	State            models.CertState `json:"state" enum:"pending,active,expiring,expired,failed,cancelled,revoked,retired"`
	LastFailure      *string          `json:"last_failure" doc:"Since the last issuance"`
	IssueHistoryID   *int64           `json:"issue_history_id"`
	Issuer           *string          `json:"issuer"`
	Serial           *string          `json:"serial"`
	Fingerprint      *string          `json:"fingerprint" doc:"SHA-256, in hex"`
	IssuedAt         *time.Time       `json:"issued_at"`
	ExpiresAt        *time.Time       `json:"expires_at"`
	RenewalOverdue   bool             `json:"renewal_overdue" doc:"The certificate is in force and should have been renewed by now"`
	RenewalOverdueAt *time.Time       `json:"renewal_overdue_at" doc:"From when that is so; null unless it is in force"`
}

func (s *server) certificateOf(c models.Certificate) certificate {
	return certificate{
		CertID:           c.CertID,
		Domains:          c.Domains,
		State:            c.State,
		LastFailure:      httpx.OrNull(c.Problem),
		IssueHistoryID:   httpx.OrNull(c.IssueHistoryID),
		Issuer:           httpx.OrNull(c.Issuer),
		Serial:           httpx.OrNull(c.Serial),
		Fingerprint:      httpx.OrNull(c.Fingerprint),
		IssuedAt:         timeOrNull(c.IssuedAt),
		ExpiresAt:        timeOrNull(c.ExpiresAt),
		Lineage:          httpx.OrNull(c.Lineage),
		RenewalOverdue:   c.Overdue(s.Store.Now()),
		RenewalOverdueAt: timeOrNull(c.OverdueFrom()),
	}
}

const chainType = "application/pem-certificate-chain"

type certificatePath struct {
	InAccount
	CertID string `path:"cert_id"`
}

func (s *server) certificateRoutes() {
	add(s, s.report, op{
		id:      "certificates.report",
		route:   "POST ~/reports",
		status:  http.StatusAccepted,
		need:    models.Publish,
		summary: "Report a fact, which each webhook receives in its own format",
	})
	add(s, s.listCertificates, op{
		id:      "certificates.list",
		route:   "GET ~/certificates",
		need:    models.Read,
		summary: "List certificates",
	})
	add(s, s.getCertificate, op{
		id:      "certificates.get",
		route:   "GET ~/certificates/{cert_id}",
		need:    models.Read,
		summary: "Get a certificate",
	})
	add(s, getChain, op{
		id:      "certificates.chain",
		route:   "GET ~/certificates/{cert_id}/chain.pem",
		need:    models.Read,
		summary: "Get the chain in PEM, leaf first",
		media:   chainType,
	})
}

func (s *server) report(c *requestContext, p *idempotentPath, in models.ReportInput) (reported, error) {
	receipt, err := c.tenant.Report(c.ctx, in, p.Key)
	if err != nil {
		return reported{}, err
	}
	s.Metrics.Accepted.Add(float64(len(receipt.Events)))
	return reported{
		CertID:     optionalID(receipt.CertID),
		Deliveries: receipt.Deliveries,
		EventIDs:   orEmpty(receipt.Events),
		Ignored:    receipt.Ignored,
	}, nil
}

func (s *server) listCertificates(c *requestContext, p *listPath, _ none) (list[certificate], error) {
	page, err := c.tenant.Certificates(c.ctx, "", p.page())
	return listOf(page, s.certificateOf), err
}

func (s *server) getCertificate(c *requestContext, p *certificatePath, _ none) (certificate, error) {
	found, err := c.tenant.Certificate(c.ctx, p.CertID)
	return s.certificateOf(found), err
}

func getChain(c *requestContext, p *certificatePath, _ none) ([]byte, error) {
	return c.tenant.CertificateChain(c.ctx, p.CertID)
}
