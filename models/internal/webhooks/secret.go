package webhooks

import (
	"cmp"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Signing is how the standard format signs. The values are part of the API.
type Signing string

// The ways of signing.
const (
	SigningHMAC    Signing = "hmac"
	SigningEd25519 Signing = "ed25519"
)

// Signing says whether the secret is an ed25519 key. In the standard format no other secret looks like one.
func (w Webhook) Signing() Signing {
	if w.Format == formats.Standard.Name && formats.IsPrivateKey(w.secrets.Secret) {
		return SigningEd25519
	}
	return SigningHMAC
}

// PublicKeys returns the ed25519 key that verifies requests and, during a rotation's overlap, the one before it.
func (w Webhook) PublicKeys(now storage.Time) (current, previous string) {
	if w.Signing() != SigningEd25519 {
		return "", ""
	}
	if now < w.OverlapUntil {
		previous = formats.PublicKey(w.secrets.Previous)
	}
	return formats.PublicKey(w.secrets.Secret), previous
}

// sharedSecret is the secret that a receiver needs. It is empty for ed25519, whose private key is never shown.
func (w Webhook) sharedSecret() string {
	if w.Signing() == SigningEd25519 {
		return ""
	}
	return w.secrets.Secret
}

func (s Signing) newSecret() string {
	if s == SigningEd25519 {
		return formats.NewPrivateKey()
	}
	return formats.NewSecret()
}

// applySigning gives w a secret that suits its format and its way of signing. It generates one for a
// new webhook, and where the old one is of another kind or there was none.
func applySigning(p *storage.Problems, old Webhook, w *Webhook, in WebhookInput) {
	signing := cmp.Or(storage.Keyword(storage.ValueOr(in.Signing, "")), old.Signing())
	switch {
	case signing != SigningHMAC && signing != SigningEd25519:
		p.Addf("signing", "use hmac or ed25519")
		return
	case signing == SigningEd25519 && w.Wire() != formats.Standard:
		p.Addf("signing", "only the standard format can sign with ed25519; choose hmac")
		return
	}
	given := in.Secret
	if given == nil && w.Wire().Unsigned() {
		given = new("")
	}
	if given == nil && (old.ID == 0 || old.Wire().Unsigned() || signing != old.Signing() || in.SignAgain && !old.Signed()) {
		given = new(signing.newSecret())
	}
	if w.Format != old.Format { // the secret before a rotation need not suit the new format
		w.secrets.Previous = ""
		w.OverlapUntil = 0
	}
	applySecret(p, w, signing, given)
}

func applySecret(p *storage.Problems, w *Webhook, signing Signing, given *string) {
	format := w.Wire()
	old := w.secrets.Secret
	w.secrets.Secret = strings.TrimSpace(storage.ValueOr(given, old))
	if w.secrets.Secret != old || !format.Overlaps {
		w.secrets.Previous = ""
		w.OverlapUntil = 0
	}
	w.secrets.Readable = format.ReadableSecret && (w.secrets.Readable || given != nil)
	err := format.CheckSecret(w.secrets.Secret)
	if signing == SigningEd25519 {
		err = formats.CheckPrivateKey(w.secrets.Secret)
	}
	switch {
	case given != nil && *given != "" && w.secrets.Secret == "":
		p.Addf("secret", "the secret is only white space; leave it out to have one generated")
	case format.Unsigned() && w.Signed():
		p.Addf("secret", "the %s format has no signature, so it takes no secret", format.Title)
	case err == nil:
	case signing == SigningHMAC && formats.CheckPrivateKey(w.secrets.Secret) == nil && given != nil:
		p.Addf("secret", "this is an ed25519 key; set signing to ed25519")
	case given == nil:
		p.Addf("secret", "%s, and the current secret does not suit it; "+
			"give a new secret along with the format, or rotate to a generated one first", err)
	default:
		p.Addf("secret", "%s; give one that suits it, or leave it out to have one generated", err)
	}
}

// WithNewSecret returns an updated webhook with the secret that the update has generated, if it has.
func WithNewSecret(old, w Webhook, in WebhookInput) Webhook {
	if in.Secret == nil && w.secrets.Secret != old.secrets.Secret {
		w.NewSecret = w.sharedSecret()
	}
	return w
}

// SecretReadable reports whether ReadSecret would succeed: the secret was set in a format that allows reading it, and the
// webhook has had no other format since.
func (w Webhook) SecretReadable() bool { return w.secrets.Readable && w.Wire().ReadableSecret }

// ReadSecret returns the current secret, once the audit log has recorded that.
func (t *Tenant) ReadSecret(ctx context.Context, id string) (secret string, err error) {
	err = Change(ctx, t.permit, id, func(tx *storage.Tx, w Webhook) error {
		if !w.SecretReadable() {
			return storage.Errorf(storage.Forbidden,
				"this secret is from another format than svix, in which it was shown only once; rotate it to get one that can be read")
		}
		secret = w.secrets.Secret
		return Audit(tx, *t.permit.Caller, w, "webhook.secret_read", w.URL)
	})
	if err != nil {
		return "", err
	}
	return secret, nil
}

// Fingerprints show whether a write-only value has changed. They are keyed hashes, so they cannot be used to guess it.
type Fingerprints struct{ URL, Secret, Headers, OAuth2, ClientKey string }

// Fingerprints are the same on every node, and after a rekey.
func (s *Store) Fingerprints(w Webhook) Fingerprints {
	key := s.core.CookieKeys().Sign
	of := func(value any) string {
		mac := hmac.New(sha256.New, key)
		fmt.Fprintf(mac, "fingerprint %s %q", w.UID, value)
		return fmt.Sprintf("%.8x", mac.Sum(nil))
	}
	return Fingerprints{
		URL:       of(w.secrets.URL),
		Secret:    of(w.secrets.Secret),
		Headers:   of(w.secrets.Headers),
		OAuth2:    of(w.secrets.OAuth2.ClientSecret),
		ClientKey: of(w.secrets.ClientKey),
	}
}
