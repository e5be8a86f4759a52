package reports

import (
	"encoding/json"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/certs"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// ReportInput is one fact about a domain or certificate, as a platform reports it.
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
	// Traceparent is as in an EventInput, for each event that the report raises.
	Traceparent string `json:"-"`
}

// The limits on a report's texts, in characters, and on its checks.
const (
	maxName     = 200
	maxLineage  = 300
	maxHostName = 253
	maxReason   = 4000
	maxMessage  = 10_000
	maxChecks   = 50
)

// reasonShortener keeps both ends of a long reason, because the cause of a failure may be at either.
var reasonShortener = textenc.Shortener{Limit: maxReason, Head: maxReason/2 - 3, Tail: maxReason/2 - 3, Marker: "\n[…]\n"}

// maxDomainEvents keeps one report from holding the writer that all accounts share.
const maxDomainEvents = 50

var errNoHostName = storage.InvalidField("domains",
	"a value is required, because the certificate names no host; list the domains that it is for")

// fact validates a report. The check for private keys comes first, so that no error message can quote one.
func (in ReportInput) fact() (formats.Fact, error) {
	in.Reason = storage.Printable(in.Reason)
	in.Message = storage.Printable(in.Message)
	in.Checks = slices.Clone(in.Checks)
	for i, c := range in.Checks {
		in.Checks[i] = formats.Check{Name: storage.Printable(c.Name), Status: storage.Printable(c.Status)}
	}
	if err := in.rejectPrivateKey(); err != nil {
		return formats.Fact{}, err
	}
	var p storage.Problems
	f := formats.Fact{Kind: storage.Keyword(in.Kind), Details: in.details(&p)}
	switch {
	case f.Kind == "":
		p.Missing("kind")
	case f.RaisedBySealpost():
		p.Addf("kind", "%s is raised by Sealpost itself and cannot be reported", f.Kind)
	case !slices.Contains(certificates.ReportKinds, f.Kind):
		p.Addf("kind", "%.60q is unknown; use one of %s", in.Kind, strings.Join(certificates.ReportKinds, ", "))
	}
	if f.OrderStatus != "" && !slices.Contains(formats.OrderCodes, f.OrderStatus) {
		p.Addf("order_status", "use one of %s", strings.Join(formats.OrderCodes, ", "))
	}
	if in.Several && (f.CertID != "" || f.Lineage != "" || !slices.Contains(certificates.FailureKinds, f.Kind)) {
		p.Addf("several_certificates", "use this only for a failure without cert_id or lineage")
	}
	if strings.TrimSpace(in.CertificatePEM) != "" {
		readChain(&p, &f, in.CertificatePEM)
	}
	if !in.ExpiresAt.IsZero() && in.IssuedAt.After(in.ExpiresAt) {
		p.Addf("issued_at", "this time is later than expires_at")
	}
	if f.AboutDomain() && len(f.Domains) > maxDomainEvents {
		p.Addf("domains", "give at most %d domains, not %d, because each raises an event", maxDomainEvents, len(f.Domains))
	}
	identified := !f.AboutDomain() && (f.CertID != "" || f.Lineage != "")
	if len(p) == 0 && len(f.Domains) == 0 && !identified {
		p.Missing("domains")
	}
	if len(f.Domains) == 0 && f.Fingerprint != "" && !identified {
		return f, errNoHostName
	}
	return f, p.Err()
}

// details validates the fields that do not depend on each other.
func (in ReportInput) details(p *storage.Problems) formats.Details {
	return formats.Details{
		CertID:      in.CertID,
		Lineage:     p.Line("lineage", in.Lineage, maxLineage),
		Domains:     delivery.CheckDomains(p, in.Domains),
		Renewal:     in.Renewal,
		Issuer:      p.Line("issuer", in.Issuer, maxName),
		IssuedAt:    p.Instant("issued_at", in.IssuedAt).Std(),
		ExpiresAt:   p.Instant("expires_at", in.ExpiresAt).Std(),
		Reason:      p.Paragraph("reason", reasonShortener.Shorten(strings.TrimSpace(in.Reason)), maxReason),
		Message:     p.Paragraph("message", in.Message, maxMessage),
		Checks:      checkChecks(p, in.Checks),
		OrderStatus: strings.ToUpper(strings.TrimSpace(in.OrderStatus)),
		UserID:      in.UserID,
		CNAMETarget: p.Line("cname_target", in.CNAMETarget, maxHostName),
		Endpoint:    formats.Endpoint{ID: in.Endpoint.ID, Name: p.Line("endpoint.name", in.Endpoint.Name, maxName)},
	}
}

func (in ReportInput) rejectPrivateKey() error {
	const advice = "this contains a private key, and nothing of this report was kept; send only certificates"
	if certs.HasPrivateKey([]byte(storage.StripANSI(in.CertificatePEM))) {
		return storage.InvalidField("certificate_pem", advice)
	}
	in.CertificatePEM = ""
	rest, _ := json.Marshal(in)                                // fails only on a time that validation rejects
	text := strings.ReplaceAll(string(rest), `\u001b`, "\x1b") // so that terminal codes are found
	if certs.HasPrivateKey([]byte(storage.StripANSI(text))) {
		return storage.InvalidField("report", advice)
	}
	return nil
}

func checkChecks(p *storage.Problems, given []formats.Check) (checks []formats.Check) {
	if len(given) > maxChecks {
		p.Addf("checks", "give at most %d checks, not %d", maxChecks, len(given))
		return nil
	}
	for _, c := range given {
		c = formats.Check{Name: p.Line("checks", c.Name, maxName), Status: p.Line("checks", c.Status, maxName)}
		if c.Name == "" || c.Status == "" {
			p.Addf("checks", "each needs a name and a status")
		}
		checks = append(checks, c)
	}
	return checks
}

// readChain fills the fact from a certificate, whose values take precedence over the report's.
func readChain(p *storage.Problems, f *formats.Fact, pem string) {
	chain, err := certs.Parse([]byte(storage.StripANSI(pem)))
	if err != nil {
		p.Check("certificate_pem", err)
		return
	}
	for _, name := range chain.Hosts() {
		if len(f.Domains) < scope.MaxDomains && !slices.Contains(f.Domains, name) {
			f.Domains = append(f.Domains, name)
		}
	}
	if f.Issuer == "" {
		f.Issuer = storage.SanitizeText(chain.Issuer(), maxName)
	}
	f.Serial = chain.Serial()
	f.Fingerprint = chain.Fingerprint()
	f.IssuedAt = chain[0].NotBefore
	f.ExpiresAt = chain[0].NotAfter
	f.Chain.Leaf, f.Chain.Intermediate, f.Chain.Root = chain.Split()
}
