package formats

import (
	"time"

	"github.com/sealpost/sealpost/internal/placeholder"
)

// values returns the values of the placeholder roots other than data.
func (m Message) values() placeholder.Values {
	return placeholder.Values{
		"id":        string(encode(m.EventID)),
		"type":      string(encode(m.Type)),
		"timestamp": string(encode(m.OccurredAt.UTC().Format(time.RFC3339Nano))),
		"account":   string(encode(m.AccountKey)),
	}
}

// WithBody returns the message with its body rendered from a template. Only two kinds of format use that body: the standard
// format, with the webhook's template, and a custom format, with its Body. A nil template changes nothing.
func (m Message) WithBody(template *placeholder.Template) (_ Message, err error) {
	if template != nil {
		m.body, err = template.Render(m.Data, m.values())
	}
	return m, err
}
