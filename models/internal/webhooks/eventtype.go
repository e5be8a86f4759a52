package webhooks

import (
	"cmp"
	"context"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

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
	return slices.ContainsFunc(t.Examples, func(e FormatExample) bool { return e.Format == format })
}

// Sample returns the best example for a format: an admin's, the format's own, or another format's.
func (t EventType) Sample(format *formats.Format) formats.Event {
	if t.Example != "" || len(t.Examples) == 0 {
		return formats.Event{Type: t.Name, Data: []byte(cmp.Or(t.Example, "{}"))}
	}
	return t.Examples[max(0, slices.IndexFunc(t.Examples, func(e FormatExample) bool { return e.Format == format }))].Event
}

var builtInTypes = sync.OnceValue(func() map[string]EventType {
	types := map[string]EventType{}
	add := func(format *formats.Format, description string, example formats.Event) {
		t := types[example.Type]
		t.Name, t.Description, t.BuiltIn, t.Ping = example.Type, cmp.Or(t.Description, description), true, example.Type == format.PingType
		t.ForOperator = slices.Contains([]string{AlertFailing, AlertDisabled, AlertRecovered}, t.Name)
		t.Examples = append(t.Examples, FormatExample{format, example})
		types[t.Name] = t
	}
	for _, format := range formats.All {
		for _, t := range format.Types {
			add(format, t.Description, t.Example)
		}
		add(format, "A test ping. Only the test button and route send it.", format.Ping("wh_7d3k9q2m5x8c1vz4h0tg"))
	}
	for kind, description := range map[string]string{
		AlertFailing:   "For the operator: a customer's webhook has started failing for good.",
		AlertDisabled:  "For the operator: a customer's webhook was disabled automatically.",
		AlertRecovered: "For the operator: a customer's webhook works again.",
	} {
		add(formats.Standard, description, formats.Event{Type: kind, Data: exampleAlert(kind)})
	}
	return types
})

func exampleAlert(kind string) []byte {
	alert := Alert{
		Kind: kind, Account: "acme", WebhookID: "wh_7d3k9q2m5x8c1vz4h0tg", WebhookURL: "https://shop.example.com/hooks",
		EventID: "evt_2m8x4kq7c1vz5h0t9rbw3ja", EventType: formats.CertIssued, DeliveryID: "dlv_9t4w1nr6e3xb7k2m5qcz8ha",
		Link: "https://webhooks.example.com/service-webhooks/wh_7d3k9q2m5x8c1vz4h0tg", At: time.Date(2026, 3, 4, 9, 15, 2, 0, time.UTC),
	}
	if kind != AlertRecovered {
		alert.LastError = StatusLine(410)
	}
	if kind == AlertDisabled {
		alert.Reason = "the receiver answered 410 Gone"
	}
	data, _ := json.Marshal(alert) // strings and a valid time always encode
	return data
}

// maxSeenTypes stops a publisher that puts ids into its types from filling the catalogue.
const maxSeenTypes = 1000

// knownTypes are the event types that need no entry in the catalogue.
type knownTypes struct{ sync.Map }

// NoteType adds a type to the catalogue the first time it is published.
func NoteType(tx *storage.Tx, name string) error {
	if _, known := storage.Shared[knownTypes](tx.Store).Load(name); known || builtInTypes()[name].BuiltIn {
		return nil
	}
	var count int
	if err := tx.Row("SELECT count(*) FROM event_types").Scan(&count); err != nil || count >= maxSeenTypes {
		return err
	}
	tx.AfterCommit(func() { storage.Shared[knownTypes](tx.Store).Store(name, true) })
	return tx.Exec("INSERT INTO event_types (name, description, example, hidden) VALUES (?, '', '', FALSE) ON CONFLICT DO NOTHING", name)
}

func loadCatalogue(c storage.Conn) (map[string]EventType, error) {
	var rows []EventType
	err := c.Bun.NewSelect().Model(&rows).Scan(c.Ctx)
	types := maps.Clone(builtInTypes())
	for _, row := range rows {
		t := types[row.Name]
		t.Name, t.Description, t.Example, t.Hidden = row.Name, cmp.Or(row.Description, t.Description), row.Example, row.Hidden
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
		t.Name, t.Hidden = name, storage.ValueOr(in.Hidden, t.Hidden)
		t.Description = p.Line("description", storage.ValueOr(in.Description, t.Description), 500)
		if string(in.Example) == "null" {
			t.Example = ""
		} else if in.Example != nil {
			t.Example = string(p.Object("example", in.Example))
		}
		if len(t.Example) > maxExample {
			p.Addf("example", "is larger than %d KiB", maxExample>>10)
		}
		if err := p.Err(); err != nil {
			return err
		}
		err = tx.Exec(`INSERT INTO event_types (name, description, example, hidden) VALUES (?, ?, ?, ?) ON CONFLICT (name)
			DO UPDATE SET description = excluded.description, example = excluded.example, hidden = excluded.hidden`, t.Name, t.Description, t.Example, t.Hidden)
		if err != nil {
			return err
		}
		return access.Audit(tx, caller, storage.Installation, "event_type.saved", name, map[bool]string{true: "hidden"}[t.Hidden])
	})
	return t, err
}
