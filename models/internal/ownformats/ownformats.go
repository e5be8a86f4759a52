// Package ownformats stores the wire formats that the operator defines.
package ownformats

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

const (
	maxOwnFormats  = 50
	maxFormatTitle = 60
)

// OwnFormat is one of the operator's formats, with the number of webhooks that use it.
type OwnFormat struct {
	*formats.Format
	Webhooks int
}

// FormatInput is the complete definition of one of the operator's formats.
type FormatInput struct {
	formats.Definition
	Confirm bool `json:"confirm,omitempty" doc:"Save a change even though it would break the receivers of webhooks that use the format"`
	// Before is optional: see storage.ErrChanged. It is the zero value for a format that did not exist.
	Before *OwnFormat `json:"-"`
}

// FormatChange is what saving a FormatInput would do.
type FormatChange struct {
	OwnFormat
	// New means that there is no format of this name yet.
	New bool
	// Breaks lists the changes that would break receivers. It is empty if no webhook uses the format.
	Breaks []string

	unchanged bool
}

// OwnFormats lists the operator's formats by name.
func (s *Store) OwnFormats(ctx context.Context, caller access.Caller) ([]OwnFormat, error) {
	if err := caller.Need(access.Administer); err != nil {
		return nil, err
	}
	c := s.core.Reader(ctx)
	all, err := All(c)
	if err != nil {
		return nil, err
	}
	counted := make([]OwnFormat, len(all))
	for i, format := range all {
		if counted[i], err = countUses(c, format); err != nil {
			return nil, err
		}
	}
	return counted, nil
}

// OwnFormat returns one of the operator's formats.
func (s *Store) OwnFormat(ctx context.Context, caller access.Caller, name string) (OwnFormat, error) {
	if err := caller.Need(access.Administer); err != nil {
		return OwnFormat{}, err
	}
	c := s.core.Reader(ctx)
	format, err := findOwnFormat(c, name)
	if err != nil {
		return OwnFormat{}, err
	}
	return countUses(c, format)
}

func findOwnFormat(c storage.Conn, name string) (*formats.Format, error) {
	format, err := Find(c, name)
	if err == nil && (format == nil || format.Own == nil) {
		return nil, storage.NoSuch("format of your own named", name)
	}
	return format, err
}

func countUses(c storage.Conn, format *formats.Format) (OwnFormat, error) {
	own := OwnFormat{Format: format}
	err := c.Row("SELECT count(*) FROM webhooks WHERE format = ? AND deleted_at = 0", format.Name).Scan(&own.Webhooks)
	return own, err
}

func (in FormatInput) define(typedName string) (*formats.Format, error) {
	var p storage.Problems
	name, err := formats.OwnName(typedName)
	p.Check("name", err)
	in.Title = p.Line("title", in.Title, maxFormatTitle)
	p.RetrySchedule(in.RetrySchedule)
	format, err := formats.Define(name, in.Definition)
	faults, _ := errors.AsType[formats.Faults](err)
	for _, fault := range faults {
		p.Addf(fault.Field, "%s", fault.Message)
	}
	return format, p.Err()
}

// CheckFormat returns what PutFormat would do, and stores nothing.
func (s *Store) CheckFormat(ctx context.Context, caller access.Caller, name string, in FormatInput) (FormatChange, error) {
	if err := caller.Need(access.Administer); err != nil {
		return FormatChange{}, err
	}
	return planFormat(s.core.Reader(ctx), name, in)
}

func planFormat(c storage.Conn, name string, in FormatInput) (change FormatChange, err error) {
	format, err := in.define(name)
	if err != nil {
		return change, err
	}
	old, err := Find(c, format.Name)
	if err != nil {
		return change, err
	}
	if in.Before != nil && !sameDefinition(in.Before.Format, old) {
		return change, storage.ErrChanged
	}
	change.New = old == nil
	change.unchanged = sameDefinition(old, format)
	change.OwnFormat, err = countUses(c, format)
	if err != nil || change.New || change.Webhooks == 0 {
		return change, err
	}
	if old.Unsigned() != format.Unsigned() {
		return change, storage.InvalidField("signature.content",
			"a format that is in use cannot gain or lose its signature, because its webhooks' secrets would not fit; define a new format")
	}
	change.Breaks = formats.Breaks(old.Own.Definition, format.Own.Definition)
	return change, nil
}

func sameDefinition(a, b *formats.Format) bool {
	return a == b || a != nil && b != nil && reflect.DeepEqual(a.Own.Definition, b.Own.Definition)
}

// PutFormat adds or replaces one of the operator's formats. Queued deliveries use the new definition. A change that would
// break receivers is a Conflict, unless the input confirms it.
func (s *Store) PutFormat(ctx context.Context, caller access.Caller, name string, in FormatInput) (change FormatChange, err error) {
	err = access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) (err error) {
		change, err = Put(tx, caller, name, in)
		return err
	})
	return change, err
}

// Put is PutFormat within a write.
func Put(tx *storage.Tx, caller access.Caller, name string, in FormatInput) (change FormatChange, err error) {
	if err := Lock(tx, name, "UPDATE"); err != nil {
		return change, err
	}
	if change, err = planFormat(tx.Conn, name, in); err != nil {
		return change, err
	}
	if change.unchanged {
		return change, nil
	}
	breaks := strings.Join(change.Breaks, "; ")
	if breaks != "" && !in.Confirm {
		return change, storage.Errorf(storage.Conflict, "this would break the receivers of %s: %s. Define a new format, "+
			`or send "confirm": true to save it anyway`, countWebhooks(change.Webhooks), breaks)
	}
	var others int
	if err := tx.Row("SELECT count(*) FROM formats WHERE name <> ?", change.Name).Scan(&others); err != nil {
		return change, err
	}
	if others >= maxOwnFormats {
		return change, storage.Errorf(storage.Invalid, "there are already %d formats of your own, which is the limit; delete one first", maxOwnFormats)
	}
	var diff audit.Diff
	if !change.New {
		old, err := findOwnFormat(tx.Conn, change.Name)
		if err != nil {
			return change, err
		}
		diff = describeFormatChanges(old.Own.Definition, change.Own.Definition)
	}
	if err := saveFormat(tx, change.Format); err != nil {
		return change, err
	}
	return change, audit.Record(tx, caller, audit.Change{Action: "format.saved", Target: change.Name, Detail: breaks, Fields: diff})
}

func saveFormat(tx *storage.Tx, format *formats.Format) error {
	definition, err := jsontext.Marshal(format.Own.Definition)
	if err != nil {
		return err
	}
	const query = "INSERT INTO formats (name, definition) VALUES (?, ?) ON CONFLICT (name) DO UPDATE SET definition = excluded.definition"
	return tx.Exec(query, format.Name, string(definition))
}

func countWebhooks(n int) string {
	if n == 1 {
		return "1 webhook"
	}
	return fmt.Sprint(n, " webhooks")
}

// Delete removes a format, unless a webhook uses it or it is the only one of those that the console offers.
func Delete(tx *storage.Tx, caller access.Caller, name string, offered []string) error {
	format, err := findOwnFormat(tx.Conn, name)
	if err != nil {
		return err
	}
	if slices.Equal(offered, []string{format.Name}) {
		return storage.Errorf(storage.Conflict, "%s is the only format that the console offers; offer another in the settings first", format.Name)
	}
	// Deleting first waits for any node that is giving the format to a webhook: see Lock.
	if err := tx.Exec("DELETE FROM formats WHERE name = ?", format.Name); err != nil {
		return err
	}
	own, err := countUses(tx.Conn, format)
	if err != nil {
		return err
	}
	if own.Webhooks > 0 {
		return storage.Errorf(storage.Conflict, "%s is in use by %s; change or delete those first", format.Name, countWebhooks(own.Webhooks))
	}
	return audit.Log(tx, caller, storage.NoAccount, "format.deleted", format.Name, "")
}

// Lock takes a row lock on a format, in the mode UPDATE to change it or SHARE to give it to a webhook. That orders such
// writes on different nodes.
func Lock(tx *storage.Tx, typed, mode string) error {
	if _, builtIn := formats.Lookup(typed); builtIn || !tx.Store.DB.Postgres() {
		return nil
	}
	_, err := storage.Column[string](tx.Conn, "SELECT name FROM formats WHERE name = ? FOR "+mode, storage.SanitizeText(storage.Keyword(typed), 100))
	return err
}

// describeFormatChanges leaves out the values of the body and the headers, which may hold a key.
func describeFormatChanges(old, format formats.Definition) (d audit.Diff) {
	d.Compare("title", old.Title, format.Title)
	d.Secret("body", !bytes.Equal(jsontext.WithoutSpace(old.Body), jsontext.WithoutSpace(format.Body)))
	d.Secret("format_headers", !maps.Equal(old.Headers, format.Headers))
	before, after := storage.ValueOr(old.Signature, formats.Signature{}), storage.ValueOr(format.Signature, formats.Signature{})
	d.Secret("signature.content", before.Content != after.Content)
	d.Compare("signature.algorithm", before.Algorithm, after.Algorithm)
	d.Compare("signature.encoding", before.Encoding, after.Encoding)
	d.Compare("signature.separator", before.Separator, after.Separator)
	d.Compare("retry_schedule", audit.Schedule(old.RetrySchedule), audit.Schedule(format.RetrySchedule))
	return d
}
