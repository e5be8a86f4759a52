package audit

import (
	"fmt"
	"strings"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// FieldChange is one field's value before and after a change, as text. Both are empty for a secret.
// It is stored as JSON, so its tags must not change.
type FieldChange struct {
	Field string `json:"field"`
	From  string `json:"from,omitempty"`
	To    string `json:"to,omitempty"`
}

// Diff collects the fields that a write has changed.
type Diff []FieldChange

// Compare adds the field if its values differ.
func (d *Diff) Compare(field, from, to string) {
	if from != to {
		*d = append(*d, FieldChange{field, from, to})
	}
}

// Secret adds a field without its values.
func (d *Diff) Secret(field string, changed bool) {
	if changed {
		*d = append(*d, FieldChange{Field: field})
	}
}

// Fields lists the names of the changed fields. It is stored as the Detail, which older nodes show.
func (d Diff) Fields() string {
	names := make([]string, len(d))
	for i, change := range d {
		names[i] = change.Field
	}
	return strings.Join(names, "; ")
}

// OnOff formats a boolean for a FieldChange.
func OnOff(on bool) string {
	if on {
		return "on"
	}
	return "off"
}

// Rewrite passes the recorded name and the changed values of each entry about a target through rewrite.
func Rewrite(tx *storage.Tx, account int64, target string, rewrite func(string) string) error {
	var entries []AuditEntry
	err := tx.Bun.NewSelect().Model(&entries).Where("account_id = ? AND target = ? AND recorded_name <> ''", account, target).Scan(tx.Ctx)
	if err != nil {
		return err
	}
	for _, e := range entries {
		e.RecordedName = rewrite(e.RecordedName)
		changes := storage.ValueOr(e.Changes, nil)
		for i, change := range changes {
			changes[i] = FieldChange{change.Field, rewrite(change.From), rewrite(change.To)}
		}
		if err := tx.Update(&e, "recorded_name", "changes"); err != nil {
			return err
		}
	}
	return nil
}

// ReplaceInDetails replaces a text in the Detail of each entry about a target.
func ReplaceInDetails(tx *storage.Tx, account int64, target, old, replacement string) error {
	const query = "UPDATE audit_entries SET detail = replace(detail, ?, ?) WHERE account_id = ? AND target = ? AND replace(detail, ?, '') <> detail"
	return tx.Exec(query, old, replacement, account, target, old)
}

// Numbers formats a list for a FieldChange.
func Numbers(numbers []int) string {
	return strings.ReplaceAll(strings.Trim(fmt.Sprint(numbers), "[]"), " ", ", ")
}

// Schedule formats a retry schedule for a FieldChange.
func Schedule(schedule *[]int) string {
	if schedule == nil {
		return "default"
	}
	return Numbers(*schedule)
}
