package webhooks

import (
	"errors"

	"github.com/sealpost/sealpost/internal/certs"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// IdentityOf returns the webhook's client certificate and the authorities that it trusts.
func IdentityOf(w Webhook) outbound.Identity {
	return outbound.Identity{ClientCert: w.ClientCert, ClientKey: w.secrets.ClientKey, CA: w.CACert}
}

func applyTLS(p *storage.Problems, w *Webhook, in WebhookInput) {
	if in.ClientCert == nil && in.ClientKey == nil && in.CACert == nil {
		return
	}
	w.ClientCert = certs.LeafFirst(checkCertificates(p, "client_cert", storage.ValueOr(in.ClientCert, w.ClientCert)))
	w.CACert = checkCertificates(p, "ca_cert", storage.ValueOr(in.CACert, w.CACert))
	if w.ClientCert == "" {
		w.secrets.ClientKey = ""
	}
	w.secrets.ClientKey = checkPEM(p, "client_key", storage.ValueOr(in.ClientKey, w.secrets.ClientKey))

	_, err := IdentityOf(*w).TLSConfig()
	if errors.Is(err, outbound.ErrBadCA) {
		p.Check("ca_cert", err)
	} else {
		p.Check("client_cert", err)
	}
}

func checkPEM(p *storage.Problems, field, text string) string {
	return p.Paragraph(field, text, maxPEM)
}

func checkCertificates(p *storage.Problems, field, text string) string {
	text = checkPEM(p, field, text)
	if certs.HasPrivateKey([]byte(text)) {
		p.Addf(field, "remove the private key and put only certificates here, because this field can be read back")
	}
	return certs.PlainPEM(text)
}
