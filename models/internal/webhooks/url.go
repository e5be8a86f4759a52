package webhooks

import (
	"cmp"
	"errors"
	"net/url"
	"strconv"
	"strings"
	"unicode"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// MaxURL is the longest URL of a webhook, in characters.
const MaxURL = 2048

// RealURL returns the URL that requests go to, which may be a secret.
func RealURL(w Webhook) string { return cmp.Or(w.secrets.URL, w.URL) }

// HidesURL reports whether URL shows only the host, because the rest is a credential.
func (w Webhook) HidesURL() bool { return w.secrets.URL != "" }

// applyURL hides the URL of a chat format. It stays hidden until it is replaced, whatever the format becomes.
func applyURL(p *storage.Problems, w *Webhook, given *string) {
	before := len(*p)
	typed := textenc.Trim(storage.ValueOr(given, w.URL))
	switch {
	case w.URL != "" && (typed == w.URL || typed == RealURL(*w)):
	case strings.Contains(typed, "/"+Redacted) && (w.HidesURL() || w.Wire().Chat):
		p.Addf("url", "enter the whole URL; its hidden part is kept only if you change nothing")
	default:
		w.URL = checkURL(p, "url", typed)
		w.secrets.URL = ""
	}
	_, toInbox := InboxID(w.URL)
	if !w.Wire().Chat || w.HidesURL() || toInbox || len(*p) > before {
		return
	}
	u, _ := url.Parse(w.URL) // checked, now or when it was set
	w.secrets.URL = w.URL
	w.URL = u.Scheme + "://" + u.Host + "/" + Redacted
}

func checkURL(p *storage.Problems, field, text string) string {
	before := len(*p)
	text = p.Line(field, text, MaxURL)
	if len(*p) > before {
		return text
	}
	u, err := url.Parse(text)
	switch {
	case text == "":
		p.Missing(field)
	case strings.ContainsFunc(text, unicode.IsSpace):
		p.Addf(field, "remove the spaces, or write each as %%20")
	case errors.As(err, new(url.EscapeError)):
		p.Addf(field, "write a %% that is not part of an escape as %%25")
	case err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "":
		p.Addf(field, "enter a full http or https URL, like https://example.com/webhooks")
	case u.User != nil:
		p.Addf(field, "remove the user name and password, because this URL can be read back")
	default:
		if host, err := scope.Domain(u.Hostname()); err != nil || strings.HasPrefix(host, "*") {
			p.Addf(field, "%.80q is not a host name or address", u.Hostname())
		}
		if port, err := strconv.ParseUint(u.Port(), 10, 16); u.Port() != "" && (err != nil || port == 0) {
			p.Addf(field, "the port must be from 1 to 65535")
		}
	}
	return text
}

// URLBecameSecret reports whether a change has made a stored webhook's URL a secret. Its earlier URLs at the same host then count
// as secrets too, since they may differ only in a parameter.
func URLBecameSecret(old, w Webhook) bool { return old.ID != 0 && !old.HidesURL() && w.HidesURL() }

// EarlierURL returns the Redactor for an earlier URL of a webhook whose URL is now hidden, or false if that was at another host.
func EarlierURL(earlier, shown string) (Redactor, bool) {
	if earlier == shown || !strings.EqualFold(scope.Host(earlier), scope.Host(shown)) {
		return nil, false
	}
	return newRedactor(secretsInURL(earlier)), true
}

// hideEarlierURLs removes them from the webhook's errors, revisions and audit entries.
func hideEarlierURLs(tx *storage.Tx, w *Webhook) error {
	// The longest go first, because a shorter one may be the start of another.
	urls, err := storage.Column[string](tx.Conn, "SELECT url FROM webhook_revisions WHERE webhook_id = ? GROUP BY url ORDER BY length(url) DESC", w.ID)
	if err != nil {
		return err
	}
	for _, earlier := range urls {
		redactor, hidden := EarlierURL(earlier, w.URL)
		if !hidden {
			continue
		}
		w.LastError = redactor.Text(w.LastError)
		w.LastFailure = redactor.Text(w.LastFailure)
		w.DisabledReason = redactor.Text(w.DisabledReason)
		if err := tx.Exec("UPDATE webhook_revisions SET url = ? WHERE webhook_id = ? AND url = ?", w.URL, w.ID, earlier); err != nil {
			return err
		}
		for _, secret := range redactor {
			if err := audit.ReplaceInDetails(tx, w.AccountID, w.UID, secret, Redacted); err != nil {
				return err
			}
		}
	}
	return nil
}
