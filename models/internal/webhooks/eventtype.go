package webhooks

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// EventType is an entry of the catalogue. Built-in types live in code, so that a new release can
// add some; a row holds any other type, or an admin's changes to a built-in one.
type EventType struct {
	Name        string `bun:",pk"`
	Description string
	// Example is an admin's own sample data, as JSON.
	Example string
	Hidden  bool

	BuiltIn bool `bun:"-"`
	// Ping marks a type that only a test sends, so there is no point in subscribing to it.
	Ping bool `bun:"-"`
	// ForOperator marks a type that only the operator's account is sent.
	ForOperator bool `bun:"-"`
	// Examples holds the type in each format that has it.
	Examples []FormatExample `bun:"-"`
	// Own marks one of the platform's own types. Only OfferedTypes sets it.
	Own bool `bun:"-"`

	// kind is that of the report which a built-in type stands for.
	kind string
}

// FormatExample is a type as one format knows it.
type FormatExample struct {
	Format *formats.Format
	Event  formats.Event
}

// Group is the first part of the name.
func (t EventType) Group() string {
	group, _, _ := strings.Cut(t.Name, ".")
	return group
}

// NativeTo reports whether receivers of the format know the type.
func (t EventType) NativeTo(format *formats.Format) bool {
	return slices.ContainsFunc(t.Examples, func(e FormatExample) bool { return e.Format == format.Vocabulary() })
}

// Sample returns the best example for a format: an admin's, the format's own, or another format's.
func (t EventType) Sample(format *formats.Format) formats.Event {
	if t.Example != "" || len(t.Examples) == 0 {
		return formats.Event{Type: t.Name, Data: []byte(cmp.Or(t.Example, "{}"))}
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
		t.Hidden = row.Hidden
		types[t.Name] = t
	}
	return types, err
}

// EventTypes lists the catalogue by name. Only admins see hidden types.
func (s *Store) EventTypes(ctx context.Context, caller access.Caller) ([]EventType, error) {
	all, err := loadCatalogue(s.core.Reader(ctx))
	types := slices.SortedFunc(maps.Values(all), func(a, b EventType) int { return strings.Compare(a.Name, b.Name) })
	return slices.DeleteFunc(types, func(t EventType) bool { return t.Hidden && !caller.Can(access.Administer) }), err
}

// EventType returns one entry of the catalogue.
func (s *Store) EventType(ctx context.Context, caller access.Caller, name string) (EventType, error) {
	all, err := loadCatalogue(s.core.Reader(ctx))
	t, ok := all[name]
	if err == nil && (!ok || t.Hidden && !caller.Can(access.Administer)) {
		return EventType{}, storage.NoSuch("event type", name)
	}
	return t, err
}

const maxExample = 16 << 10

// EventTypeInput adds or changes a type. A nil field keeps its value.
type EventTypeInput struct {
	Description *string         `json:"description,omitempty"`
	Example     json.RawMessage `json:"example,omitempty" doc:"Sample data, a JSON object; null goes back to the built-in one"`
	Hidden      *bool           `json:"hidden,omitempty" doc:"Hidden types are still delivered, but owners are not offered them"`
}

// PutEventType adds a type to the catalogue or changes it.
func (s *Store) PutEventType(ctx context.Context, caller access.Caller, name string, in EventTypeInput) (t EventType, err error) {
	err = access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		all, err := loadCatalogue(tx.Conn)
		if err != nil {
			return err
		}
		var p storage.Problems
		name, err := scope.EventType(name)
		p.Check("name", err)
		t = all[name]
		t.Name = name
		t.Hidden = storage.ValueOr(in.Hidden, t.Hidden)
		t.Description = p.Line("description", storage.ValueOr(in.Description, t.Description), maxDescription)
		if string(in.Example) == "null" {
			t.Example = ""
		} else if in.Example != nil {
			t.Example = string(p.Object("example", in.Example))
		}
		if len(t.Example) > maxExample {
			p.Addf("example", "shorten the data to %d KiB or less", maxExample>>10)
		}
		if err := p.Err(); err != nil {
			return err
		}
		const query = `INSERT INTO event_types (name, description, example, hidden) VALUES (?, ?, ?, ?)
			ON CONFLICT (name) DO UPDATE SET description = excluded.description, example = excluded.example, hidden = excluded.hidden`
		if err := tx.Exec(query, t.Name, t.Description, t.Example, t.Hidden); err != nil {
			return err
		}
		var details []string
		if t.Hidden {
			details = append(details, "hidden")
		}
		if t.Example != all[name].Example {
			details = append(details, "sample")
		}
		return access.Audit(tx, caller, storage.Installation, "event_type.saved", name, strings.Join(details, ", "))
	})
	return t, err
}
