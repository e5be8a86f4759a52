package catalogue

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// TypeDefinition is what an admin has said about a type, without what is built in.
type TypeDefinition struct {
	Description string          `json:"description,omitempty"`
	Example     json.RawMessage `json:"example,omitempty"`
	Hidden      bool            `json:"hidden,omitempty"`
	Svix        *TypeDetails    `json:"svix,omitempty" doc:"For a type that was declared through Svix's API. If it is absent, it stays as it is"`
}

// Definitions returns the types that are not built in, and the built-in ones that have been changed.
func Definitions(c storage.Conn) (map[string]TypeDefinition, error) {
	all, err := loadCatalogue(c)
	definitions := map[string]TypeDefinition{}
	for name, t := range all {
		d := TypeDefinition{Example: json.RawMessage(t.Example), Hidden: t.Hidden}
		if t.Description != builtInTypes()[name].Description {
			d.Description = t.Description
		}
		if details := t.Details; t.DeclaredAt != 0 || details.Deprecated || details.GroupName != "" || len(details.FeatureFlags)+len(details.Schemas) > 0 {
			d.Svix = &details
		}
		if !t.BuiltIn || d.Description != "" || len(d.Example) > 0 || d.Hidden || d.Svix != nil {
			definitions[name] = d
		}
	}
	return definitions, err
}

// Define adds or replaces types. It passes the result for each to check, and stops if that returns an error.
func Define(tx *storage.Tx, caller access.Caller, definitions map[string]TypeDefinition, check func(name string, err error) error) error {
	all, err := loadCatalogue(tx.Conn)
	if err != nil {
		return err
	}
	for _, name := range slices.Sorted(maps.Keys(definitions)) {
		_, err := putType(tx, caller, all, name, definitions[name].input(name))
		if err := check(name, err); err != nil {
			return err
		}
	}
	return nil
}

func (d TypeDefinition) input(name string) EventTypeInput {
	in := EventTypeInput{
		Description:   new(cmp.Or(d.Description, builtInTypes()[name].Description)),
		Example:       orNull(d.Example),
		Hidden:        &d.Hidden,
		onlyIfChanged: true,
	}
	if d.Svix != nil {
		in.Declare = true
		in.Deprecated = &d.Svix.Deprecated
		in.GroupName = storage.Given(d.Svix.GroupName)
		in.FeatureFlags = storage.Given(d.Svix.FeatureFlags)
		in.Schemas = orNull(d.Svix.Schemas)
	}
	return in
}

func orNull(value json.RawMessage) json.RawMessage {
	if len(value) == 0 {
		return json.RawMessage("null")
	}
	return value
}
