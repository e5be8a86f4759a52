package api

import (
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/tracing"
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

func (c *requestContext) certificateOf(cert models.Certificate) certificate {
	return certificate{
		CertID:           cert.CertID,
		Domains:          cert.Domains,
		State:            cert.State,
		LastFailure:      httpx.OrNull(cert.Problem),
		IssueHistoryID:   httpx.OrNull(cert.IssueHistoryID),
		Issuer:           httpx.OrNull(cert.Issuer),
		Serial:           httpx.OrNull(cert.Serial),
		Fingerprint:      httpx.OrNull(cert.Fingerprint),
		IssuedAt:         timeOrNull(cert.IssuedAt),
		ExpiresAt:        timeOrNull(cert.ExpiresAt),
		Lineage:          httpx.OrNull(cert.Lineage),
		RenewalOverdue:   cert.Overdue(c.Store.Now()),
		RenewalOverdueAt: timeOrNull(cert.OverdueFrom()),
	}
}

const chainType = "application/pem-certificate-chain"

type certificatePath struct {
	InAccount
	CertID string `path:"cert_id"`
}

func report(c *requestContext, p *idempotentPath, in models.ReportInput) (reported, error) {
	in.Traceparent = string(c.span.Traceparent)
	receipt, err := c.tenant.Report(c.ctx, in, p.Key)
	if err != nil {
		return reported{}, err
	}
	c.span.Describe(tracing.Published{Account: c.tenant.Account.Key, Events: len(receipt.Events), Deliveries: receipt.Deliveries})
	c.Metrics.Accepted.Add(float64(len(receipt.Events)))
	return reported{
		CertID:     optionalID(receipt.CertID),
		Deliveries: receipt.Deliveries,
		EventIDs:   orEmpty(receipt.Events),
		Ignored:    receipt.Ignored,
	}, nil
}

func listCertificates(c *requestContext, p *listPath, _ none) (list[certificate], error) {
	page, err := c.tenant.Certificates(c.ctx, "", p.page())
	return listOf(page, c.certificateOf), err
}

func getCertificate(c *requestContext, p *certificatePath, _ none) (certificate, error) {
	found, err := c.tenant.Certificate(c.ctx, p.CertID)
	return c.certificateOf(found), err
}

func getChain(c *requestContext, p *certificatePath, _ none) ([]byte, error) {
	return c.tenant.CertificateChain(c.ctx, p.CertID)
}
