package access

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/weburl"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Theme is a visit's colour scheme.
type Theme string

// The themes.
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
	var err error
	v := Visit{
		ReadOnly: in.ReadOnly,
		Embed:    in.Embed,
		Theme:    cmp.Or(storage.Keyword(in.Theme), SystemTheme),
		Visitor:  p.Line("visitor", in.Visitor, maxVisitorName),
	}
	if !slices.Contains([]Theme{SystemTheme, LightTheme, DarkTheme}, v.Theme) {
		p.Addf("theme", "choose light, dark or system")
	}
	if strings.TrimSpace(in.ReturnURL) != "" {
		v.ReturnURL, err = weburl.Page(in.ReturnURL)
		p.Check("return_url", err)
	}
	page := cmp.Or(strings.TrimSpace(in.Page), "/")
	if path, ours := strings.CutPrefix(page, s.URL("/")); ours { // such as the link in an alert
		page = "/" + path
	}
	v.Page, err = weburl.Path(page)
	p.Check("page", err)
	return v, p.Err()
}

// PortalLink returns a link that signs its holder in as an owner of the account.
func (t *Tenant) PortalLink(ctx context.Context) (Link, error) {
	return t.PortalLinkWith(ctx, PortalInput{})
}

// PortalLinkWith is PortalLink with options.
func (t *Tenant) PortalLinkWith(ctx context.Context, in PortalInput) (link Link, err error) {
	err = t.permit.Manage(ctx, func(tx *storage.Tx) error {
		v, err := in.visit(tx.Store)
		if err != nil {
			return err
		}
		text := ids.Token("")
		v.UID = ids.New("")
		v.AccountID = t.permit.Account.ID
		v.UserID = t.permit.Caller.UserID
		v.KeyUID = t.permit.Caller.keyUID
		v.LinkHash = ids.Hash(text)
		v.ExpiresAt = tx.Now.Add(portalLinkLife)
		if err := tx.Insert(&v); err != nil {
			return err
		}
		link = Link{URL: tx.Store.URL("/" + string(ForPortal) + "/" + text), ExpiresAt: v.ExpiresAt}
		return t.permit.Audit(tx, "portal_link.created", t.permit.Account.Key, v.describe())
	})
	return link, err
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
	return strings.Join(facts, ", ")
}
