package models

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/certs"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
)

// ReportInput is one plain fact about a domain or certificate.
type ReportInput struct {
	Kind           string           `json:"kind" example:"certificate.issued"`
	Domains        []string         `json:"domains,omitempty" doc:"Without cert_id or lineage, a certificate is known by the first. May be left out when certificate_pem or a known cert_id or lineage gives them"`
	CertID         scope.ID         `json:"cert_id,omitempty"`
	Lineage        string           `json:"lineage,omitempty" doc:"The client's own stable name for the certificate, which identifies it when there is no cert_id"`
	CertificatePEM string           `json:"certificate_pem,omitempty" doc:"The chain, in any order. Names, issuer, serial, fingerprint and dates are read from it"`
	IssuedAt       time.Time        `json:"issued_at,omitzero" doc:"Without certificate_pem; now by default"`
	ExpiresAt      time.Time        `json:"expires_at,omitzero" doc:"Without certificate_pem"`
	Issuer         string           `json:"issuer,omitempty"`
	Renewal        *bool            `json:"renewal,omitempty" doc:"Inferred when absent"`
	Reason         string           `json:"reason,omitempty"`
	Message        string           `json:"message,omitempty"`
	Checks         []formats.Check  `json:"checks,omitempty"`
	OrderStatus    string           `json:"order_status,omitempty" enum:"PAI,REQ,ACT,REJ,FAI,EXP"`
	UserID         scope.ID         `json:"user_id,omitempty"`
	CNAMETarget    string           `json:"cname_target,omitempty"`
	Endpoint       formats.Endpoint `json:"endpoint,omitzero"`
	Several        bool             `json:"several_certificates,omitempty" doc:"For a failure whose domains belong to several certificates, as certbot gives them: each known certificate gets its own event"`
}

const maxReason = 4000

// maxDomainEvents keeps one report from holding the writer that all accounts share.
const maxDomainEvents = 50

var failureKinds = []string{formats.CertValidationFailed, formats.CertIssueFailed, formats.CertRenewalFailed, formats.CertReissueFailed}

// ReportKinds lists what can be reported. Sealpost raises the other kinds itself.
var ReportKinds = append([]string{
	formats.DomainCreated, formats.DomainDisabled, formats.DomainDeleted, formats.CertCreated, formats.CertValidated,
	formats.CertRequested, formats.CertCAMessage, formats.CertIssued, formats.CertCancelled, formats.CertRevoked,
}, failureKinds...)

var errNoHostName = InvalidField("domains", "a value is required, because the certificate names no host; list the domains that it is for")

// fact checks a report. No message repeats a value before the search for a private key has passed.
func (in ReportInput) fact() (formats.Fact, error) {
	in.Reason, in.Message = printable(in.Reason), printable(in.Message)
	if err := in.refusePrivateKey(); err != nil {
		return formats.Fact{}, err
	}
	var p problems
	f := formats.Fact{Kind: keyword(in.Kind), Details: formats.Details{
		CertID: in.CertID, Lineage: p.line("lineage", in.Lineage, 300), Domains: p.domains(in.Domains), Renewal: in.Renewal, Issuer: p.line("issuer", in.Issuer, 200),
		IssuedAt: p.instant("issued_at", in.IssuedAt).Std(), ExpiresAt: p.instant("expires_at", in.ExpiresAt).Std(),
		Reason: p.paragraph("reason", shortened(in.Reason, maxReason), maxReason), Message: p.paragraph("message", in.Message, 10_000),
		Checks: p.checks(in.Checks), OrderStatus: strings.ToUpper(strings.TrimSpace(in.OrderStatus)),
		UserID: in.UserID, CNAMETarget: p.line("cname_target", in.CNAMETarget, 253),
		Endpoint: formats.Endpoint{ID: in.Endpoint.ID, Name: p.line("endpoint.name", in.Endpoint.Name, 200)},
	}}
	switch {
	case f.Kind == "":
		p.missing("kind")
	case slices.Contains([]string{formats.CertExpiring, formats.CertRenewalOverdue, formats.CertExpired, formats.APIKeyCreated}, f.Kind):
		p.addf("kind", "%s is raised by Sealpost itself and cannot be reported", f.Kind)
	case !slices.Contains(ReportKinds, f.Kind):
		p.addf("kind", "%.60q is unknown; use one of %s", in.Kind, strings.Join(ReportKinds, ", "))
	}
	if f.OrderStatus != "" && !slices.Contains(formats.OrderCodes, f.OrderStatus) {
		p.addf("order_status", "must be one of %s", strings.Join(formats.OrderCodes, ", "))
	}
	if in.Several && (f.CertID != "" || f.Lineage != "" || !slices.Contains(failureKinds, f.Kind)) {
		p.addf("several_certificates", "is only for a failure without cert_id or lineage")
	}
	if strings.TrimSpace(in.CertificatePEM) != "" {
		p.chain(&f, in.CertificatePEM)
	}
	if !in.ExpiresAt.IsZero() && in.IssuedAt.After(in.ExpiresAt) {
		p.addf("issued_at", "is later than expires_at")
	}
	if f.AboutDomain() && len(f.Domains) > maxDomainEvents {
		p.addf("domains", "there are %d; each raises an event, so the most is %d", len(f.Domains), maxDomainEvents)
	}
	identified := !f.AboutDomain() && (f.CertID != "" || f.Lineage != "")
	if len(p) == 0 && len(f.Domains) == 0 && !identified {
		p.missing("domains")
	}
	if len(f.Domains) == 0 && f.Fingerprint != "" && !identified {
		return f, errNoHostName
	}
	return f, p.err()
}

func (in ReportInput) refusePrivateKey() error {
	const advice = "holds a private key, and nothing of this report was kept; send only certificates"
	if certs.HasPrivateKey([]byte(withoutColours(in.CertificatePEM))) {
		return InvalidField("certificate_pem", advice)
	}
	in.CertificatePEM = ""
	if rest, err := json.Marshal(in); err == nil && certs.HasPrivateKey([]byte(withoutColours(strings.ReplaceAll(string(rest), `\u001b`, "\x1b")))) {
		return InvalidField("report", advice)
	}
	return nil
}

func (p *problems) checks(given []formats.Check) (checks []formats.Check) {
	if len(given) > 50 {
		p.addf("checks", "there are %d; the most is 50", len(given))
		return nil
	}
	for _, c := range given {
		c = formats.Check{Name: p.line("checks", c.Name, 200), Status: p.line("checks", c.Status, 200)}
		if c.Name == "" || c.Status == "" {
			p.addf("checks", "each needs a name and a status")
		}
		checks = append(checks, c)
	}
	return checks
}

// chain fills the fact from a certificate, which outranks what the report says beside it.
func (p *problems) chain(f *formats.Fact, pem string) {
	chain, err := certs.Parse([]byte(withoutColours(pem)))
	if err != nil {
		p.check("certificate_pem", err)
		return
	}
	for _, name := range chain.Hosts() {
		if len(f.Domains) < scope.MaxDomains && !slices.Contains(f.Domains, name) {
			f.Domains = append(f.Domains, name)
		}
	}
	if f.Issuer == "" {
		f.Issuer = storable(chain.Issuer(), 200)
	}
	f.Serial, f.Fingerprint, f.IssuedAt, f.ExpiresAt = chain.Serial(), chain.Fingerprint(), chain[0].NotBefore, chain[0].NotAfter
	f.Chain.Leaf, f.Chain.Intermediate, f.Chain.Root = chain.Split()
}
