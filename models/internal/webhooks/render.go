package webhooks

import (
	"cmp"
	"context"
	"slices"

	"github.com/sealpost/sealpost/internal/filter"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/placeholder"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// applyFilterAndTemplate sets both the compact JSON and the parsed form of each.
func applyFilterAndTemplate(p *storage.Problems, w *Webhook, in WebhookInput) {
	var err error
	if in.Filter != nil {
		w.filter, err = filter.Parse(string(in.Filter))
		p.Check("filter", err)
		w.Filter = w.filter.String()
	}
	if in.Template != nil {
		w.template, err = placeholder.ParseTemplate(string(in.Template))
		p.Check("template", err)
		w.Template = w.template.String()
	}
	if w.template != nil && w.Wire() != formats.Standard {
		p.Addf("template", "only the standard format takes a template; remove it, or choose that format")
	}
}

func (w *Webhook) parseFilterAndTemplate() (err error) {
	if w.filter, err = filter.Parse(w.Filter); err != nil {
		return err
	}
	w.template, err = placeholder.ParseTemplate(w.Template)
	return err
}

// bodyTemplate returns nil if a built-in format builds the body.
func (w *Webhook) bodyTemplate() *placeholder.Template { return cmp.Or(w.template, w.format().Body) }

// MemoryFor returns the size of an event, or of the largest body that the webhook's template can render from it.
func MemoryFor(w *Webhook, size int) int {
	if template := w.bodyTemplate(); template != nil {
		return max(size, template.MaxSize(size))
	}
	return size
}

// Render builds a request with its custom headers, signed with the given secrets. Its error is
// placeholder.ErrTooLarge or the context's.
func Render(ctx context.Context, w *Webhook, m *formats.Message, secrets []string) (formats.Request, error) {
	if !w.format().Verbatim {
		m.Data = jsontext.WithoutSpace(m.Data)
	}
	if w.bodyTemplate() != nil || w.format().Chat {
		return renderThrottled(ctx, w, m, secrets)
	}
	return render(w, m, secrets), nil
}

func render(w *Webhook, m *formats.Message, secrets []string) formats.Request {
	request := w.format().Render(*m, secrets)
	request.Headers = withCustomHeaders(request.Headers, w)
	return request
}

// renderThrottled is for templates and chat formats. They parse the event's data, so the work is throttled.
func renderThrottled(ctx context.Context, w *Webhook, m *formats.Message, secrets []string) (request formats.Request, err error) {
	ctxErr := storage.RunThrottled(ctx, w.AccountID, MemoryFor(w, len(m.Data)), func() {
		var filled formats.Message
		if filled, err = m.WithBody(w.bodyTemplate()); err == nil {
			request = render(w, &filled, secrets)
		}
	})
	return request, cmp.Or(ctxErr, err)
}

// Accepts reports whether a status counts as success.
func (w Webhook) Accepts(status int) bool {
	return w.Wire().Succeeded(status) || slices.Contains(w.AcceptStatuses, status)
}
