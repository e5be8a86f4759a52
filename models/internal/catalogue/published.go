package catalogue

import (
	"slices"
	"strings"
	"sync"

	"github.com/agnivade/levenshtein"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// maxSeenTypes stops a publisher that puts ids into its types from filling the catalogue.
const maxSeenTypes = 1000

// knownTypes are the event types that this process has already recorded.
type knownTypes struct{ sync.Map }

// newTypes collects the types that a group of writes has to record.
type newTypes struct{ names []string }

// NoteType records that a type has been published, and adds it to the catalogue if it is new.
func NoteType(tx *storage.Tx, name string) {
	if _, found := storage.PerStore[knownTypes](tx.Store).Load(name); !found {
		group := storage.PerTx[newTypes](tx)
		group.names = append(group.names, name)
	}
}

// Flush implements storage.Flusher. Types belong to no account, so no lock keeps two nodes from inserting the same ones at
// once. Sorting them prevents a deadlock.
func (group *newTypes) Flush(tx *storage.Tx) error {
	var listed int
	if err := tx.Row("SELECT count(*) FROM event_types").Scan(&listed); err != nil {
		return err
	}
	slices.Sort(group.names)
	for _, name := range slices.Compact(group.names) {
		if !builtInTypes()[name].BuiltIn {
			if listed >= maxSeenTypes {
				continue
			}
			listed++
			const insert = "INSERT INTO event_types (name, description, example, hidden) VALUES (?, '', '', FALSE) ON CONFLICT DO NOTHING"
			if err := tx.Exec(insert, name); err != nil {
				return err
			}
		}
		if err := tx.Exec("INSERT INTO published_types (name) VALUES (?) ON CONFLICT DO NOTHING", name); err != nil {
			return err
		}
		tx.AfterCommit(func() { storage.PerStore[knownTypes](tx.Store).Store(name, true) })
	}
	return nil
}

// UnusedType is a type or prefix that a webhook subscribes to, and that no published event has matched.
type UnusedType struct {
	Pattern string
	// Similar is a type that it may be a misspelling of.
	Similar string
}

// Unused returns the patterns that no event has matched in a format, in any account.
func Unused(c storage.Conn, patterns []string, format *formats.Format) (unused []UnusedType, err error) {
	if slices.Equal(patterns, []string{"*"}) {
		return nil, nil
	}
	catalogue, err := loadCatalogue(c)
	if err != nil || len(catalogue) >= maxSeenTypes { // at the limit, some published types are not recorded
		return nil, err
	}
	published, err := storage.Column[string](c, "SELECT name FROM published_types")
	if err != nil {
		return nil, err
	}
	published = append(published, translatedTypes(catalogue, published, format)...)
	for _, pattern := range patterns {
		matches := func(name string) bool { return scope.Subscribed([]string{pattern}, name) }
		if pattern != "*" && !slices.ContainsFunc(published, matches) {
			unused = append(unused, UnusedType{Pattern: pattern, Similar: similarType(catalogue, published, pattern)})
		}
	}
	return unused, nil
}

// translatedTypes returns all of a vendor format's types once any certificate report has been published. Only a report's
// standard name is recorded, so it is not known which of the vendor's types it became.
func translatedTypes(catalogue map[string]EventType, published []string, format *formats.Format) (names []string) {
	reported := slices.ContainsFunc(published, func(name string) bool { return catalogue[name].NativeTo(formats.Standard) })
	if !reported || format.Vocabulary() == formats.Standard {
		return nil
	}
	for _, t := range format.Types {
		names = append(names, t.Example.Type)
	}
	return names
}

// maxTypos is how many characters a name may be off and still be taken for a misspelling.
const maxTypos = 2

func similarType(catalogue map[string]EventType, published []string, pattern string) (similar string) {
	if _, listed := catalogue[pattern]; listed {
		return ""
	}
	least := maxTypos + 1
	for _, name := range published {
		if catalogue[name].Restricted() || max(len(name)-len(pattern), len(pattern)-len(name)) > maxTypos {
			continue
		}
		if typos := levenshtein.ComputeDistance(strings.ToLower(name), strings.ToLower(pattern)); typos < least {
			similar = name
			least = typos
		}
	}
	return similar
}
