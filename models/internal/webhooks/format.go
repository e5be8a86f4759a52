package webhooks

import (
	"context"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/catalogue"
	"github.com/sealpost/sealpost/models/internal/ownformats"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// FormatLoader gives webhooks their operator's formats as those are now, and reads each only once.
// The zero value is ready for use.
type FormatLoader struct{ loaded []*formats.Format }

// Load returns w itself if its format is built in, and otherwise a copy that has the format.
func (l *FormatLoader) Load(c storage.Conn, w *Webhook) (*Webhook, error) {
	if _, builtIn := formats.Lookup(w.Format); builtIn || w.ID == 0 {
		return w, nil
	}
	format, found := formats.Find(l.loaded, w.Format)
	if !found {
		var err error
		format, err = ownformats.Find(c, w.Format)
		switch {
		case err != nil:
			return w, err
		case format == nil && w.DeletedAt != 0:
			return w, nil
		case format == nil: // since w was read, it has got another format and this one has been deleted
			return w, storage.Errorf(storage.Unavailable, "the webhook has just been changed; try again")
		}
		l.loaded = append(l.loaded, format)
	}
	withFormat := *w
	withFormat.loadedFormat = format
	return &withFormat, nil
}

func loadFormats(c storage.Conn, all []Webhook) error {
	var loader FormatLoader
	for i := range all {
		w, err := loader.Load(c, &all[i])
		if err != nil {
			return err
		}
		all[i] = *w
	}
	return nil
}

// SampleBody returns the body that the webhook gets for a type's sample, with made-up ids. It is empty
// if the webhook's template would make it too large.
func (w Webhook) SampleBody(t catalogue.EventType) []byte {
	m := formats.ExampleMessage(t.Sample(w.Wire()))
	m.Ping = m.Type == w.Wire().PingType
	m, err := m.WithBody(w.bodyTemplate())
	if err != nil {
		return nil
	}
	return w.Wire().Render(m, []string{formats.ExampleSecret}).Body
}

// UnusedTypes returns those of a webhook's subscriptions that no event has matched, in any account.
func (t *Tenant) UnusedTypes(ctx context.Context, w Webhook) ([]catalogue.UnusedType, error) {
	return catalogue.Unused(t.permit.Store.Reader(ctx), w.EventTypes, w.Wire())
}
