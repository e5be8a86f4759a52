package sso

import (
	"encoding/base64"
	"fmt"
	"net/url"
	"strings"
)

const maxReason = 500

// Redact prepares a provider's text for the log: one short line, without the client secret or the given secrets.
func (p *Provider) Redact(text string, secrets ...string) string {
	basic := url.QueryEscape(p.config.ClientID) + ":" + url.QueryEscape(p.config.ClientSecret)
	secrets = append([]string{base64.StdEncoding.EncodeToString([]byte(basic)), p.config.ClientSecret}, secrets...)
	for _, secret := range secrets {
		if secret != "" {
			text = strings.NewReplacer(secret, "[redacted]", url.QueryEscape(secret), "[redacted]").Replace(text)
		}
	}
	text = strings.Join(strings.Fields(strings.ToValidUTF8(text, "?")), " ")
	return fmt.Sprintf("%.*s", maxReason, text)
}
