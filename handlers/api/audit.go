package api

import (
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

type auditEntry struct {
	ID        string        `json:"id"`
	CreatedAt time.Time     `json:"created_at"`
	Account   *string       `json:"account" doc:"null for a change to the installation"`
	Actor     string        `json:"actor" doc:"A user's e-mail address, key NAME, portal visitor NAME, operator, or the product's name"`
	Source    string        `json:"source" doc:"Where it came from, such as console or API"`
	Action    string        `json:"action" example:"webhook.updated"`
	Object    *string       `json:"object" doc:"The id, key, name or e-mail address of what was changed"`
	Name      *string       `json:"object_name" doc:"What a webhook or an account was called just after the change"`
	Operation *string       `json:"operation_id" doc:"The operation that it started. With this id, a list of deliveries has those that it changed"`
	Detail    string        `json:"detail" doc:"For people to read; its wording may change"`
	Changes   []auditChange `json:"changes" nullable:"false"`
}

type auditChange struct {
	Field string `json:"field"`
	From  string `json:"from" doc:"As text. For a secret, from and to are both [redacted]"`
	To    string `json:"to"`
}

func auditEntryOf(e models.AuditEntry) auditEntry {
	entry := auditEntry{
		ID:        e.UID(),
		CreatedAt: e.CreatedAt.Std(),
		Account:   httpx.OrNull(e.AccountKey),
		Actor:     e.Actor,
		Source:    e.Door,
		Action:    e.Action,
		Object:    httpx.OrNull(e.Target),
		Name:      httpx.OrNull(e.RecordedName),
		Operation: httpx.OrNull(e.OperationUID),
		Detail:    e.Detail,
		Changes:   []auditChange{},
	}
	if e.Changes == nil {
		return entry
	}
	for _, change := range *e.Changes {
		if change.From == "" && change.To == "" { // a secret
			change.From, change.To = models.Redacted, models.Redacted
		}
		entry.Changes = append(entry.Changes, auditChange(change))
	}
	return entry
}

// AuditQuery is exported so that huma sees its fields inside accountAuditQuery.
type AuditQuery struct {
	Paged
	Text   string `query:"q" doc:"Words that must all be in the entry, whole or as a part, in any letter case"`
	Object string `query:"object" doc:"The id, key, name or e-mail address of what was changed"`
	Actor  string `query:"actor" doc:"The start of an e-mail address, or of a key's or a visitor's name, in any letter case"`
	Since  string `query:"since" doc:"A time with its zone, such as 2026-03-04T09:15:02Z"`
	Until  string `query:"until" doc:"Likewise"`
}

func (q AuditQuery) filter() (f models.AuditFilter, err error) {
	f = models.AuditFilter{Text: q.Text, Object: q.Object, Actor: q.Actor}
	f.Since, f.Until, err = Searched{Since: q.Since, Until: q.Until}.period()
	return f, err
}

type accountAuditQuery struct {
	InAccount
	AuditQuery
}

func listAudit(c *requestContext, p *accountAuditQuery, _ none) (list[auditEntry], error) {
	filter, err := p.filter()
	if err != nil {
		return list[auditEntry]{}, err
	}
	page, err := c.tenant.FindAuditEntries(c.ctx, filter, p.page())
	return listOf(page, auditEntryOf), err
}

func listGlobalAudit(c *requestContext, p *AuditQuery, _ none) (list[auditEntry], error) {
	filter, err := p.filter()
	if err != nil {
		return list[auditEntry]{}, err
	}
	page, err := c.Store.FindAuditEntries(c.ctx, c.caller, filter, p.page())
	return listOf(page, auditEntryOf), err
}

// actor names someone as the audit log does for this caller. It is null for nobody, or if that name cannot be read.
func (c *requestContext) actor(name string) *string {
	shown, err := c.Store.ShownActor(c.ctx, c.caller, name)
	if err != nil {
		return nil
	}
	return httpx.OrNull(shown)
}
