package history

import (
	"cmp"
	"slices"
	"strings"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// AuditFilter selects audit entries. Empty fields match everything.
type AuditFilter struct {
	// Text is words, each of which must be somewhere in the entry, in any letter case.
	Text string
	// Object is the id of what was changed: see audit.AuditEntry.Target.
	Object string
	// Actor is the start of the actor's name, or of one of its words, in any letter case.
	Actor        string
	Since, Until time.Time
}

// targetsOf returns the stored targets that an object can stand for, first of all the object itself.
func targetsOf(object string) []string {
	switch object = strings.TrimSpace(object); {
	case object == "":
		return nil
	case strings.Contains(object, "@"):
		return []string{object, storage.NormalizeEmail(object)}
	}
	return []string{object}
}

// auditSearch is a filter that is ready to be applied.
type auditSearch struct {
	targets      []string
	since, until time.Time
	// Go matches these, because the two databases fold letter case differently.
	words []string
	actor string
	// inAccountNames lets a word match the name or key of an entry's account.
	inAccountNames bool
}

// The console puts quotes around names, so text that was copied from it has them.
var withoutQuotes = strings.NewReplacer("“", "", "”", "", `"`, "")

func foldAuditText(text string) string { return withoutQuotes.Replace(terms.FoldName(text)) }

func (f AuditFilter) search() auditSearch {
	words := strings.Fields(foldAuditText(f.Text))
	slices.Sort(words)
	return auditSearch{
		targets: targetsOf(f.Object),
		since:   f.Since,
		until:   f.Until,
		words:   slices.Compact(words),
		actor:   strings.Join(strings.Fields(foldAuditText(f.Actor)), " "),
	}
}

// conditions are the part of the search that SQL applies.
func (s auditSearch) conditions() []condition {
	conditions := periodConditions("created_at", s.since, s.until)
	if len(s.targets) > 0 {
		conditions = append(conditions, condition{"(target IN (?0) OR operation_uid IN (?0))", []any{bun.List(s.targets)}})
	}
	return conditions
}

// step is the most entries that one request examines, or 0 without a filter. No filter has an index, and an entry that Go must
// read costs far more than one that SQL rejects.
func (s auditSearch) step() int64 {
	switch {
	case len(s.words) > 0 || s.actor != "":
		return scanStep
	case len(s.conditions()) > 0:
		return 10 * scanStep
	}
	return 0
}

// shownVerbs turns an action's verb into the one that the console shows for it.
var shownVerbs = strings.NewReplacer("created", "added", "updated", "changed", "deleted", "removed",
	"cancel", "cancelled", "resend", "resent", "recovered", "resent missed")

func (s auditSearch) matches(e audit.AuditEntry) bool {
	actor := e.Actor
	if strings.HasPrefix(actor, "key ") {
		actor = "API " + actor
	}
	if s.actor != "" && !strings.Contains(" "+foldAuditText(actor), " "+s.actor) {
		return false
	}
	if len(s.words) == 0 {
		return true
	}
	parts := []string{actor, e.Door, e.Action, shownVerbs.Replace(e.Action), e.Target, e.OperationUID, cmp.Or(e.RecordedName, e.TargetName), e.Detail}
	if s.inAccountNames {
		parts = append(parts, e.AccountKey, e.AccountName)
	}
	for _, change := range storage.ValueOr(e.Changes, nil) {
		parts = append(parts, change.Field, change.From, change.To)
	}
	text := foldAuditText(strings.Join(parts, "\n"))
	return !slices.ContainsFunc(s.words, func(word string) bool { return !strings.Contains(text, word) })
}
