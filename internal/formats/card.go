package formats

import (
	"cmp"
	"fmt"
	"strings"
	"time"
	"unicode"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/jsontext"
)

// card is the human-readable content of a chat message, before a format lays it out. Every string is untrusted plain text.
// Only text may be blank.
type card struct {
	title, text string
	fields      []cardField
	footer      string
	at          time.Time
	severity    severity
	// visited counts the JSON members examined so far.
	visited int
}

func (c *card) footerWithTime() string { return c.footer + " · " + c.at.UTC().Format(cardTime) }

type cardField struct{ label, value string }

type severity int

const (
	neutral severity = iota
	good
	warning
	bad
)

const (
	// maxFields is Slack's limit for one section.
	maxFields = 10
	// maxFieldDepth is how many levels of objects become fields. What is deeper is shown as JSON.
	maxFieldDepth = 3
	maxListed     = 20
	// Empty values add no field, so maxFields alone would not bound the work.
	maxVisited = 1000
	maxLabel   = 200
	cardTime   = "2 Jan 2006, 15:04 UTC"
)

var headlines = map[string]struct {
	text     string
	severity severity
}{
	DomainCreated:        {"Domain added", good},
	DomainDisabled:       {"Domain disabled", warning},
	DomainDeleted:        {"Domain removed", neutral},
	CertCreated:          {"Certificate ordered", neutral},
	CertValidated:        {"Validation passed", good},
	CertValidationFailed: {"Validation failed", bad},
	CertRequested:        {"Certificate requested", neutral},
	CertCAMessage:        {"Message from the certificate authority", warning},
	CertIssued:           {"Certificate issued", good},
	CertRenewalFailed:    {"Certificate renewal failed", bad},
	CertReissueFailed:    {"Certificate reissue failed", bad},
	CertIssueFailed:      {"Certificate could not be issued", bad},
	CertCancelled:        {"Certificate order cancelled", neutral},
	CertRevoked:          {"Certificate revoked", bad},
	CertExpiring:         {"Certificate expires within 30 days", warning},
	CertRenewalOverdue:   {"Certificate renewal overdue", bad},
	CertExpired:          {"Certificate expired", bad},
}

func cardOf(m Message) card {
	c := card{title: m.Type, footer: m.Type + " · " + m.AccountKey + " · " + m.EventID, at: m.OccurredAt}
	data := gjson.ParseBytes(m.Data)
	_, known := headlines[m.Type]
	switch {
	case m.Ping:
		c.title = "Test ping"
		c.text = visible(data.Get("message").Str)
	case known && len(m.Subject.Domains) > 0:
		c.describeCertificate(m, data)
	default:
		c.addMembers("", data, 1)
	}
	if m.Test && !m.Ping {
		c.title = "Sample: " + c.title
	}
	if len(c.fields) > maxFields {
		c.fields = append(c.fields[:maxFields-1], cardField{"…", "More is in the event."})
	}
	return c
}

func (c *card) describeCertificate(m Message, data gjson.Result) {
	headline := headlines[m.Type]
	if m.Type == CertIssued && data.Get("renewal").Bool() {
		headline.text = "Certificate renewed"
	}
	domains := m.Subject.Domains
	c.title = headline.text + ": " + domains[0]
	c.severity = headline.severity
	c.text = visible(cmp.Or(data.Get("reason").Str, data.Get("message").Str))
	if len(domains) > 1 {
		c.add("Domains", joinFirst(domains))
	}
	if expires, err := time.Parse(time.RFC3339, data.Get("expires_at").Str); err == nil {
		c.add("Expires", expires.UTC().Format(cardTime)+daysLeft(expires.Sub(m.OccurredAt)))
	}
	c.add("Issuer", data.Get("issuer").Str)
	var checks []string
	for _, check := range data.Get("checks").ForEach {
		checks = append(checks, check.Get("name").Str+": "+check.Get("status").Str)
	}
	c.add("Checks", joinFirst(checks))
	c.add("Points to", data.Get("cname_target").Str)
	c.add("Certificate id", string(m.Subject.CertID))
}

func daysLeft(left time.Duration) string {
	switch {
	case left < time.Hour:
		return ""
	case left < 48*time.Hour:
		return fmt.Sprintf(" (in %.0f h)", left.Hours())
	}
	return fmt.Sprintf(" (in %.0f days)", left.Hours()/24)
}

func (c *card) add(label, value string) {
	if value = visible(value); value != "" {
		c.fields = append(c.fields, cardField{cmp.Or(visible(label), "–"), value})
	}
}

// visible trims text, and replaces control and bidirectional formatting characters with spaces.
func visible(text string) string {
	return strings.TrimSpace(strings.Map(func(r rune) rune {
		if unicode.IsControl(r) && r != '\n' || unicode.Is(unicode.Bidi_Control, r) {
			return ' '
		}
		return r
	}, text))
}

// addMembers stops after maxFields+1 fields, so that the caller can tell that some were left out.
func (c *card) addMembers(prefix string, object gjson.Result, depth int) {
	for name, value := range object.ForEach {
		label := prefix + fmt.Sprintf("%.*s", maxLabel, name.Str)
		c.visited++
		switch {
		case len(c.fields) > maxFields || c.visited > maxVisited:
			return
		case value.IsObject() && depth < maxFieldDepth:
			c.addMembers(label+".", value, depth+1)
		case value.IsArray():
			var items []string
			for _, item := range value.ForEach {
				items = append(items, jsontext.Plain(item))
			}
			c.add(label, joinFirst(items))
		default:
			c.add(label, jsontext.Plain(value))
		}
	}
}

func joinFirst(items []string) string {
	if len(items) <= maxListed {
		return strings.Join(items, ", ")
	}
	return fmt.Sprintf("%s and %d more", strings.Join(items[:maxListed], ", "), len(items)-maxListed)
}
