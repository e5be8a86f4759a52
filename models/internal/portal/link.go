package portal

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/internal/weburl"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/apikeys"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Theme is a visit's colour scheme.
type Theme string

const (
	SystemTheme Theme = "system"
	LightTheme  Theme = "light"
	DarkTheme   Theme = "dark"
)

const maxVisitorName = 200

// PortalInput describes the visit that a link starts.
type PortalInput struct {
	ReadOnly  bool   `json:"read_only,omitempty" doc:"The visit changes nothing, sends nothing and sees no secret"`
	ReturnURL string `json:"return_url,omitempty" doc:"A way back to the platform, also once the visit has ended"`
	Embed     bool   `json:"embed,omitempty" doc:"For an iframe: no sidebar, and no click to continue"`
	Theme     Theme  `json:"theme,omitempty" enum:"system,light,dark"`
	Page      string `json:"page,omitempty" doc:"Where the visit starts: a console path, like /deliveries?state=failed"`
	Visitor   string `json:"visitor,omitempty" doc:"The platform's name for the person, for the audit log"`
}

func (in PortalInput) visit(s *storage.Store) (Visit, error) {
	var p storage.Problems
	v := Visit{
		ReadOnly:  in.ReadOnly,
		Embed:     in.Embed,
		Theme:     cmp.Or(storage.Keyword(in.Theme), SystemTheme),
		Visitor:   p.Line("visitor", in.Visitor, maxVisitorName),
		ReturnURL: p.ReturnURL(in.ReturnURL),
		Page:      checkFirstPage(&p, s, in.Page),
	}
	if v.ReadOnly && strings.HasPrefix(v.Page, "/keys") {
		p.Addf("page", "a read-only visit cannot open /keys")
	}
	if !slices.Contains([]Theme{SystemTheme, LightTheme, DarkTheme}, v.Theme) {
		p.Addf("theme", "choose light, dark or system")
	}
	return v, p.Err()
}

// visitPages are the first segments of the paths that a visitor can open.
var visitPages = []string{
	"/overview", "/service-webhooks", "/deliveries", "/events", "/certificates", "/inboxes", "/alerts", "/keys", "/audit", "/usage",
	"/event-types", "/search", "/pause", "/operations",
}

func checkFirstPage(p *storage.Problems, s *storage.Store, text string) string {
	page := cmp.Or(textenc.Trim(text), "/")
	if path, ours := strings.CutPrefix(page, s.URL("/")); ours { // such as the link in an alert
		page = "/" + path
	}
	page, err := weburl.Path(page)
	if err != nil {
		p.Check("page", err)
		return ""
	}
	end := 1 + strings.IndexAny(page[1:]+"/", "/?")
	start := strings.ToLower(page[:end])
	if start != "/" && !slices.Contains(visitPages, start) {
		p.Addf("page", "the portal has no such page; start the path with one of %s", strings.Join(visitPages, ", "))
	}
	return start + page[end:]
}

// PortalLink returns a link that signs its holder in as an owner of the account.
func (t *Tenant) PortalLink(ctx context.Context) (access.Link, error) {
	return t.PortalLinkWith(ctx, PortalInput{})
}

// PortalLinkWith is PortalLink with options.
func (t *Tenant) PortalLinkWith(ctx context.Context, in PortalInput) (link access.Link, err error) {
	err = t.writeVisit(ctx, func(tx *storage.Tx) error {
		v, err := in.visit(tx.Store)
		if err != nil {
			return err
		}
		link, err = t.insertVisit(tx, v)
		return err
	})
	return link, err
}

// writeVisit is Permit.Manage with the lock that MakerOf needs.
func (t *Tenant) writeVisit(ctx context.Context, fn func(*storage.Tx) error) error {
	if err := t.permit.Caller.Need(access.Manage); err != nil {
		return err
	}
	locks := []int64{t.permit.Account.ID}
	if access.CredentialOf(*t.permit.Caller).Session != nil {
		locks = append(locks, storage.NoAccount)
	}
	return t.permit.Store.WriteMany(ctx, locks, fn)
}

func (t *Tenant) insertVisit(tx *storage.Tx, v Visit) (access.Link, error) {
	by, err := t.makers.MakerOf(tx, *t.permit.Caller)
	if err != nil {
		return access.Link{}, err
	}
	if strings.HasPrefix(by.UID, apikeys.IDPrefix) {
		v.KeyUID = by.UID
	} else {
		v.UserUID, v.MakerSession = by.UID, by.Session
	}
	text := ids.Token("")
	v.UID = ids.New("")
	v.AccountID = t.permit.Account.ID
	v.LinkHash = ids.Hash(text)
	v.ExpiresAt = tx.Now.Add(linkTTL)
	if err := t.auditLink(tx, &v); err != nil {
		return access.Link{}, err
	}
	return access.Link{URL: tx.Store.URL("/portal/" + text), ExpiresAt: v.ExpiresAt}, tx.Insert(&v)
}

// auditLink adds an audit entry, but for identical embedded links only one per VisitTTL. A platform creates one each time
// its page loads, which would flood the log.
func (t *Tenant) auditLink(tx *storage.Tx, v *Visit) error {
	const earlier = `SELECT id FROM visits WHERE account_id = ? AND visitor = ? AND audited_at > ?
		AND embed AND read_only = ? AND user_uid = ? AND key_uid = ? AND (token_hash IS NULL) = ? LIMIT 1`
	if v.Embed {
		since := tx.Now.Add(-VisitTTL)
		found, err := storage.Column[int64](tx.Conn, earlier, v.AccountID, v.Visitor, since, v.ReadOnly, v.UserUID, v.KeyUID, v.TokenHash == nil)
		if err != nil || len(found) > 0 {
			return err
		}
	}
	v.AuditedAt = tx.Now
	account := t.permit.Account
	return audit.Record(tx, *t.permit.Caller, audit.Change{Account: account.ID, Action: "portal_link.created", Target: account.Key, Detail: v.describe(), Name: account.Name})
}

// describe is for the audit log.
func (v Visit) describe() string {
	var facts []string
	if v.Visitor != "" {
		facts = append(facts, "for "+v.Visitor)
	}
	if v.ReadOnly {
		facts = append(facts, "read-only")
	}
	if v.Embed {
		facts = append(facts, "embedded")
	}
	if v.TokenHash != nil {
		facts = append(facts, "with an API token")
	}
	return strings.Join(facts, ", ")
}
