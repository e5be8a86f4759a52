package catalogue

import (
	"context"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Offer holds the inputs of OfferedTypes.
type Offer struct {
	Settings settings.Settings
	// Account is the key of the account that is being looked at, if any.
	Account string
	// Format's types are included even if the settings no longer list it, since a webhook may still use it.
	Format *formats.Format
}

// OfferedTypes lists the part of the catalogue that the console shows: the platform's own types, and
// then the built-in ones that apply to it.
func (s *Store) OfferedTypes(ctx context.Context, caller access.Caller, offer Offer) ([]EventType, error) {
	all, err := s.EventTypes(ctx, caller)
	if err != nil {
		return nil, err
	}
	names, err := storage.Column[string](s.core.Reader(ctx), "SELECT name FROM published_types")
	if err != nil {
		return nil, err
	}
	slices.Sort(names)
	isAlertAccount := offer.Account != "" && offer.Account == s.core.Config.AlertAccount
	var own, builtIn []EventType
	for _, t := range all {
		_, published := slices.BinarySearch(names, t.Name)
		// Reports use the standard format's type names. Any other published name is the platform's.
		t.Own = t.Listed() || published && !t.NativeTo(formats.Standard)
		if !offer.includes(t, published, isAlertAccount) {
			continue
		}
		if t.Own {
			own = append(own, t)
		} else {
			builtIn = append(builtIn, offer.branded(t))
		}
	}
	return append(own, builtIn...), nil
}

func (o Offer) includes(t EventType, published, isAlertAccount bool) bool {
	switch {
	case t.ForOperator:
		return isAlertAccount
	case o.Settings.NoCertificates && strings.HasPrefix(t.kind, "certificate."):
		return false
	case o.Settings.NoCertificates && strings.HasPrefix(t.kind, "domain.") && !published:
		return false
	}
	return t.Own || slices.ContainsFunc(o.Settings.KnownFormats(), func(f *formats.Format) bool {
		offered := o.Format != nil && f.Name == o.Format.Name || o.Settings.Offers(f)
		return offered && (t.NativeTo(f) || t.kind != "" && f.Calls(t.kind, t.Name))
	})
}

// branded puts the platform's name into the examples of a ping.
func (o Offer) branded(t EventType) EventType {
	if t.Ping {
		t.Examples = slices.Clone(t.Examples)
		for i, example := range t.Examples {
			t.Examples[i].Event = example.Format.PingFrom(o.Settings.Product(), exampleWebhook)
		}
	}
	return t
}
