// Package catalogue stores the event types, with their descriptions and sample data.
package catalogue

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

// EventType is an entry of the catalogue. Built-in types live in code, so that a new release can
// add some; a row holds any other type, or an admin's changes to a built-in one.
type EventType struct {
	Name        string `bun:",pk"`
	Description string
	// Example is an admin's own sample data, as JSON.
	Example string
	// SampleEvent is the row id of the event that Example was copied from, or 0. It stays after an edit, which may leave some of that data.
	SampleEvent int64
	Hidden      bool
	Details     TypeDetails
	// DeclaredAt is when the platform created the type through Svix's API. Both times may be 0.
	DeclaredAt storage.Time
	UpdatedAt  storage.Time

	BuiltIn bool `bun:"-"`
	// Ping marks a type that only a test sends, so there is no point in subscribing to it.
	Ping bool `bun:"-"`
	// ForOperator marks a type that only the operator's account is sent.
	ForOperator bool `bun:"-"`
	// Examples holds the type in each format that has it.
	Examples []FormatExample `bun:"-"`
	// Own marks a type that the platform defined, not a built-in one. Only OfferedTypes sets it.
	Own bool `bun:"-"`

	// kind is the kind of certificate report that a built-in type stands for.
	kind string
}

// TypeDetails are what Svix's API adds to a type. They are stored as JSON.
type TypeDetails struct {
	Deprecated bool   `json:"deprecated,omitempty"`
	GroupName  string `json:"group_name,omitempty"`
	// With FeatureFlags, only admins and the visitors who were given one of them see the type.
	FeatureFlags []string `json:"feature_flags,omitempty"`
	// Schemas is an object with a JSON Schema for each version. Events are not checked against them.
	Schemas json.RawMessage `json:"schemas,omitempty"`
}

// example returns the first example that a schema has, or "".
func (d TypeDetails) example() string {
	for _, example := range gjson.GetBytes(d.Schemas, "@values.#.examples.0").Array() {
		if example.IsObject() {
			return example.Raw
		}
	}
	return ""
}

// Listed reports whether the platform has added or declared the type.
func (t EventType) Listed() bool { return !t.BuiltIn || t.DeclaredAt != 0 }

// Restricted reports whether some owners do not see the type.
func (t EventType) Restricted() bool { return t.Hidden || len(t.Details.FeatureFlags) > 0 }

func (t EventType) shownTo(caller access.Caller) bool {
	return caller.Can(access.Administer) || !t.Restricted() || !t.Hidden && caller.HasFeature(t.Details.FeatureFlags)
}

// FormatExample is a type's example in one format.
type FormatExample struct {
	Format *formats.Format
	Event  formats.Event
}

// Group is the first part of the name.
func (t EventType) Group() string {
	group, _, _ := strings.Cut(t.Name, ".")
	return group
}

// NativeTo reports whether the format has the type built in.
func (t EventType) NativeTo(format *formats.Format) bool {
	return slices.ContainsFunc(t.Examples, func(e FormatExample) bool { return e.Format == format.Vocabulary() })
}

// HasOwnSample reports whether the platform has given the type sample data.
func (t EventType) HasOwnSample() bool { return t.Example != "" || t.Details.example() != "" }

// Sample returns the best example for a format: an admin's, a schema's, the format's own, or another format's.
func (t EventType) Sample(format *formats.Format) formats.Event {
	if own := cmp.Or(t.Example, t.Details.example()); own != "" || len(t.Examples) == 0 {
		return formats.Event{Type: t.Name, Data: []byte(cmp.Or(own, "{}"))}
	}
	for _, example := range t.Examples {
		if example.Format == format.Vocabulary() {
			return example.Event
		}
	}
	return t.Examples[0].Event
}

func loadCatalogue(c storage.Conn) (map[string]EventType, error) {
	var rows []EventType
	err := c.Bun.NewSelect().Model(&rows).Scan(c.Ctx)
	types := maps.Clone(builtInTypes())
	for _, row := range rows {
		t := types[row.Name]
		t.Name = row.Name
		t.Description = cmp.Or(row.Description, t.Description)
		t.Example = row.Example
		t.SampleEvent = row.SampleEvent
		t.Hidden = row.Hidden
		t.Details = row.Details
		t.DeclaredAt = row.DeclaredAt
		t.UpdatedAt = row.UpdatedAt
		types[t.Name] = t
	}
	return types, err
}

// EventTypes lists the catalogue by name. Only admins see hidden types.
func (s *Store) EventTypes(ctx context.Context, caller access.Caller) ([]EventType, error) {
	all, err := loadCatalogue(s.core.Reader(ctx))
	types := slices.SortedFunc(maps.Values(all), func(a, b EventType) int { return strings.Compare(a.Name, b.Name) })
	return slices.DeleteFunc(types, func(t EventType) bool { return !t.shownTo(caller) }), err
}

// EventType returns one entry of the catalogue.
func (s *Store) EventType(ctx context.Context, caller access.Caller, name string) (EventType, error) {
	all, err := loadCatalogue(s.core.Reader(ctx))
	t, ok := all[name]
	if err == nil && (!ok || !t.shownTo(caller)) {
		return EventType{}, storage.NoSuch("event type", name)
	}
	return t, err
}
