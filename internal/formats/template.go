package formats

import (
	"time"

	"github.com/sealpost/sealpost/internal/placeholder"
)

// values returns the roots that every template has, but for the data.
func (m Message) values() placeholder.Values {
	return placeholder.Values{
		"id":        string(encode(m.EventID)),
		"type":      string(encode(m.Type)),
		"timestamp": string(encode(m.OccurredAt.UTC().Format(time.RFC3339Nano))),
		"account":   string(encode(m.AccountKey)),
	}
}

// WithBody returns the message with the body that a template makes of it, for a format that takes one:
// the standard format with a webhook's template, or an operator's with its Body. A nil template changes nothing.
func (m Message) WithBody(template *placeholder.Template) (_ Message, err error) {
	if template != nil {
		m.body, err = template.Render(m.Data, m.values())
	}
	return m, err
}
