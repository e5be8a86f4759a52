package webhooks

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
)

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
