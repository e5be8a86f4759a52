package catalogue

import (
	"cmp"
	"context"
	"encoding/json"
	"reflect"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	maxExample         = 16 << 10
	maxSchemas         = 64 << 10
	maxTypeDescription = 4000
	maxGroupName       = 256
)

// EventTypeInput adds or changes a type. A nil field keeps its value.
type EventTypeInput struct {
	Description *string         `json:"description,omitempty"`
	Example     json.RawMessage `json:"example,omitempty" doc:"Sample data, a JSON object; null goes back to the built-in one"`
	Hidden      *bool           `json:"hidden,omitempty" doc:"Hidden types are still delivered, but owners are not offered them"`
	// SampleEvent is the row id of the event that Example was copied from. Erasing that event removes the sample.
	SampleEvent int64 `json:"-"`

	// These are the TypeDetails.
	Deprecated   *bool                      `json:"-"`
	GroupName    storage.Nullable[string]   `json:"-"`
	FeatureFlags storage.Nullable[[]string] `json:"-"`
	Schemas      json.RawMessage            `json:"-"`
	// Declare makes the type the platform's own, even if a built-in one has its name.
	Declare bool `json:"-"`
	// OnlyNew makes it an error if the type has been declared or described before, unless it is hidden.
	OnlyNew bool `json:"-"`
	// Before is optional: see storage.ErrChanged. It is the zero value for a type that did not exist.
	Before *EventType `json:"-"`

	onlyIfChanged bool
}

func (in EventTypeInput) apply(p *storage.Problems, t EventType) EventType {
	t.Hidden = storage.ValueOr(in.Hidden, t.Hidden)
	t.Description = p.Paragraph("description", storage.ValueOr(in.Description, t.Description), maxTypeDescription)
	// A client may send back the sample that it was shown. Storing that would replace the samples of the other formats.
	shown := t.Sample(formats.Standard).Data
	if example := optionalObject(p, "example", in.Example, []byte(t.Example), maxExample); t.Example != "" || in.SampleEvent != 0 || !jsontext.Equal(example, shown) {
		t.Example = string(example)
	}
	t.SampleEvent = cmp.Or(in.SampleEvent, t.SampleEvent)
	if t.Example == "" {
		t.SampleEvent = 0
	}
	t.Details = TypeDetails{
		Deprecated:   storage.ValueOr(in.Deprecated, t.Details.Deprecated),
		GroupName:    p.Line("group_name", in.GroupName.Or(t.Details.GroupName), maxGroupName),
		FeatureFlags: p.Names("feature_flags", in.FeatureFlags.Or(t.Details.FeatureFlags), access.MaxFeatures),
		Schemas:      optionalObject(p, "schemas", in.Schemas, t.Details.Schemas, maxSchemas),
	}
	return t
}

// optionalObject keeps the old value if none is given, and removes it for null.
func optionalObject(p *storage.Problems, field string, given, old []byte, limit int) []byte {
	if given == nil {
		return old
	}
	if string(given) == "null" {
		return nil
	}
	object := p.Object(field, given)
	if len(object) > limit {
		p.Addf(field, "shorten the data to %d KiB or less", limit>>10)
	}
	return object
}

// PutEventType adds a type to the catalogue or changes it.
func (s *Store) PutEventType(ctx context.Context, caller access.Caller, name string, in EventTypeInput) (t EventType, err error) {
	err = access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		all, err := loadCatalogue(tx.Conn)
		if err != nil {
			return err
		}
		t, err = putType(tx, caller, all, name, in)
		return err
	})
	return t, err
}

func putType(tx *storage.Tx, caller access.Caller, all map[string]EventType, typedName string, in EventTypeInput) (EventType, error) {
	var p storage.Problems
	name, err := scope.EventType(typedName)
	p.Check("name", err)
	old := all[name]
	if in.Before != nil && (in.Before.UpdatedAt != old.UpdatedAt || in.Before.Example != old.Example) {
		return EventType{}, storage.ErrChanged
	}
	t := in.apply(&p, old)
	if err := p.Err(); err != nil {
		return t, err
	}
	if err := checkSampleEvent(tx.Conn, in.SampleEvent); err != nil {
		return t, err
	}
	described := old.DeclaredAt != 0 || !old.BuiltIn && old.Description != ""
	if in.OnlyNew && described && !old.Hidden {
		return t, storage.Errorf(storage.Conflict, "name: the event type %s already exists", name)
	}
	t.Name = name
	if in.Declare {
		t.DeclaredAt = cmp.Or(t.DeclaredAt, tx.Now)
	}
	if in.onlyIfChanged && reflect.DeepEqual(t, old) {
		return old, nil
	}
	t.UpdatedAt = tx.Now
	if err := saveType(tx, t); err != nil {
		return t, err
	}
	var details []string
	if t.Hidden {
		details = append(details, "hidden")
	}
	if t.Example != old.Example {
		details = append(details, "sample")
	}
	return t, audit.Record(tx, caller, audit.Change{Action: "event_type.saved", Target: name, Detail: strings.Join(details, ", "), Fields: describeTypeChanges(old, t)})
}

func saveType(tx *storage.Tx, t EventType) error {
	details, err := jsontext.Marshal(t.Details)
	if err != nil {
		return err
	}
	const query = `INSERT INTO event_types (name, description, example, sample_event, hidden, details, declared_at, updated_at)
		VALUES (?,?,?,?,?,?,?,?)
		ON CONFLICT (name) DO UPDATE SET description = excluded.description, example = excluded.example, hidden = excluded.hidden,
			sample_event = excluded.sample_event, details = excluded.details, declared_at = excluded.declared_at, updated_at = excluded.updated_at`
	return tx.Exec(query, t.Name, t.Description, t.Example, t.SampleEvent, t.Hidden, string(details), t.DeclaredAt, t.UpdatedAt)
}

// DeleteEventType removes a type from the catalogue, or resets a built-in one. Webhooks keep their subscriptions to it.
func (s *Store) DeleteEventType(ctx context.Context, caller access.Caller, name string) error {
	return access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) error {
		if err := tx.Exec("DELETE FROM event_types WHERE name = ?", name); err != nil {
			return err
		}
		tx.AfterCommit(func() { storage.PerStore[knownTypes](tx.Store).Delete(name) })
		return audit.Log(tx, caller, storage.NoAccount, "event_type.deleted", name, "")
	})
}

func describeTypeChanges(old, t EventType) (d audit.Diff) {
	d.Compare("description", old.Description, t.Description)
	d.Compare("hidden", audit.OnOff(old.Hidden), audit.OnOff(t.Hidden))
	d.Secret("example", old.Example != t.Example) // it may be of an event that is erased later
	return d
}
