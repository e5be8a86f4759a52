package lists_test

import (
	"fmt"
	"net/url"
	"strings"

	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
)

const auditRow = `^id="(aud_\d+)"`

type auditEntry struct {
	ID                                          int64
	Actor, Action, Target, Detail, RecordedName string
	CreatedAt                                   models.Time
}

func (e *auditEntry) key() string     { return fmt.Sprint("aud_", e.ID) }
func (e *auditEntry) at() models.Time { return e.CreatedAt }

func auditWhere(f *fixture, condition string, args ...any) []*auditEntry {
	const query = "SELECT id, actor, action, target, detail, recorded_name, created_at FROM audit_entries WHERE "
	return selectAll[*auditEntry](f, query+condition+" ORDER BY id DESC", args...)
}

var (
	wholeAudit expectedRows[*auditEntry] = func(f *fixture) (path, []*auditEntry) { return path{}, auditWhere(f, "id > 0") }

	accountAudit = ofAccount(func(f *fixture, a *account) []*auditEntry { return auditWhere(f, "account_id = ?", a.ID) })
	webhookAudit = ofWebhook("", func(f *fixture, w *webhook) []*auditEntry { return auditWhere(f, "target = ?", w.UID) })

	auditAPIFilters = []filter[*auditEntry]{
		auditSearch, auditActor, auditObject, bound[*auditEntry]("since", same, later), bound[*auditEntry]("until", earlier),
	}
)

var (
	auditSearch = oneOf("q", []string{"WEBHOOK.CREATED", "key.created key-1", "127.0.0.1", "resent", "nothing-has-this"}, func(e *auditEntry, typed string) bool {
		for word := range strings.FieldsSeq(strings.ToLower(typed)) {
			if !strings.Contains(e.Action+" "+e.Detail+" "+e.RecordedName, word) {
				return false
			}
		}
		return true
	})
	auditActor = oneOf("actor", []string{"OPERATOR", "--admin-key", "admin@example.com", "min@example.com"}, func(e *auditEntry, name string) bool {
		return strings.EqualFold(strings.TrimPrefix(e.Actor, "key "), name)
	})
	auditObject = filter[*auditEntry]{parameters: "object", generate: func(f *fixture, query url.Values, rows []*auditEntry) func(*auditEntry) bool {
		object := "wh_unknown"
		if named := where(rows, func(e *auditEntry) bool { return e.Target != "" }); len(named) > 0 {
			object = seeded.Pick(f.r, named...).Target
		}
		query.Set("object", object)
		return func(e *auditEntry) bool { return e.Target == object }
	}}
	auditPeriod = filter[*auditEntry]{parameters: "range zone since until", generate: func(f *fixture, query url.Values, rows []*auditEntry) func(*auditEntry) bool {
		within := randomPeriod(f, query, rows)
		return func(e *auditEntry) bool { return within(e.CreatedAt) }
	}}
)
