package portal

import (
	"bytes"
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	// VisitTTL is how long a visit lasts once its link is used.
	VisitTTL = 8 * time.Hour
	linkTTL  = 15 * time.Minute
	// VisitRetention is how long an ended visit is kept, so that its pages can still link back to the platform.
	VisitRetention = 7 * 24 * time.Hour
	// visitorName starts the name of every visitor in the audit log.
	visitorName = "portal visitor"
	portalDoor  = "portal"
)

// Visit is a portal link, and the browser session that it starts. Its UID is in the URLs of its pages, which keeps two tabs
// apart. The UID is not a credential: the browser that used the link authenticates with a secret.
type Visit struct {
	ID        int64 `bun:",pk,autoincrement"`
	UID       string
	AccountID int64
	// One of these made the link, unless the operator did. The visit never allows more than that maker may do now.
	UserUID string `bun:"user_uid"`
	KeyUID  string `bun:"key_uid"`
	// MakerSession is the session in which a user made it.
	MakerSession string
	// HolderUID is the user, if any, who is signed in to the console in the visit's browser, and HolderSession is their session.
	HolderUID     string `bun:"holder_uid"`
	HolderSession string

	LinkHash   []byte
	SecretHash []byte `bun:",nullzero"`
	TokenHash  []byte `bun:",nullzero"`

	// ReadOnly is also set while its maker may only read.
	ReadOnly  bool
	Embed     bool
	Theme     Theme
	ReturnURL string
	Page      string
	Visitor   string
	// Features are flags. The visitor sees the event types that have one of them.
	Features []string `bun:",nullzero"`

	// Flash is a sealed message for the visit's next page. An embedded visit may have no cookie to carry it.
	Flash []byte `bun:",nullzero"`
	// AuditedAt is 0 for a repeated link that has no audit entry.
	AuditedAt storage.Time
	// ExpiresAt is when the link expires, and after the link is used, when the visit does.
	ExpiresAt storage.Time
	// EndsAt is when the visit's token expires, which also ends the visit. Without a token it is 0, or endedEarly.
	EndsAt storage.Time

	AccountName string `bun:",scanonly"`
	HolderEmail string `bun:",scanonly"`
	// Orphaned means that its maker may no longer read the account, or that its holder has been removed. It implies Ended.
	Orphaned bool `bun:"-"`
	Ended    bool `bun:"-"`

	// makerOrigin is the KeyOrigin of the visit's maker.
	makerOrigin access.KeyOrigin
}

// Waiting reports whether the link can still be used.
func (v Visit) Waiting() bool { return !v.Ended && len(v.SecretHash) == 0 }

// HeldWith reports whether the visit was entered with one of a browser's secrets.
func (v Visit) HeldWith(secrets []string) bool {
	return slices.ContainsFunc(secrets, func(secret string) bool { return bytes.Equal(ids.Hash(secret), v.SecretHash) })
}

// Caller authenticates a visit's browser.
func (v Visit) Caller(secrets []string) (access.Caller, error) {
	if v.Ended || !v.HeldWith(secrets) {
		return access.Caller{}, storage.Errorf(storage.Unauthorized, "this visit has ended")
	}
	return v.visitor(portalDoor, ""), nil
}

// visitor returns the visit's caller. The maker is named in the Door, where a visitor's name cannot imitate it.
// tokenOf is the visit's id if the caller has used its token.
func (v Visit) visitor(door, tokenOf string) access.Caller {
	if by := cmp.Or(v.makerOrigin.Through, v.makerOrigin.User); by != "" {
		door += ", let in by " + by
	}
	caller := access.Caller{Role: access.RoleOwner, Name: strings.TrimSpace(visitorName + " " + v.Visitor), Door: door}
	return access.Authenticated(caller, access.Credential{
		Accounts:  []int64{v.AccountID},
		Maker:     access.Maker{UID: v.makerUID(), Session: v.MakerSession},
		Origin:    v.keyOrigin(),
		VisitUID:  tokenOf,
		ReadOnly:  v.ReadOnly,
		ReturnURL: v.ReturnURL,
		Features:  v.Features,
	})
}

// LegacyVisitor is the caller of a visit from before visits had a table of their own.
func LegacyVisitor(account int64) access.Caller {
	return access.Authenticated(access.Caller{Role: access.RoleOwner, Name: visitorName, Door: portalDoor}, access.Credential{Accounts: []int64{account}})
}

func (v Visit) makerUID() string { return cmp.Or(v.UserUID, v.KeyUID) }

// keyOrigin attributes a new key to the first of these: the user who created the link, the user who is signed in in the
// visit's browser, or the user behind the key that created the link.
func (v Visit) keyOrigin() access.KeyOrigin {
	switch {
	case v.UserUID != "":
		return access.KeyOrigin{User: v.makerOrigin.User, Through: access.ThroughVisit}
	case v.HolderEmail != "" || v.KeyUID == "":
		return access.KeyOrigin{User: v.HolderEmail, Through: access.ThroughVisit}
	}
	return access.KeyOrigin{User: v.makerOrigin.User, Through: access.ThroughVisit + " from " + v.makerOrigin.Through}
}

// Bystander returns a caller without permissions, who can only find out whether an object is in the visit's account.
func (v Visit) Bystander() access.Caller {
	return access.Authenticated(access.Caller{}, access.Credential{Accounts: []int64{v.AccountID}})
}

func selectVisits(c storage.Conn) *bun.SelectQuery {
	return c.Bun.NewSelect().Model((*Visit)(nil)).ColumnExpr(`?TableColumns,
		(SELECT name FROM accounts WHERE accounts.id = ?TableAlias.account_id) AS account_name,
		(SELECT email FROM users WHERE users.uid = holder_uid) AS holder_email`)
}

func (s *Store) scanVisits(c storage.Conn, query *bun.SelectQuery) (visits []Visit, err error) {
	if err := query.Scan(c.Ctx, &visits); err != nil {
		return nil, err
	}
	now := c.Store.Now()
	for i := range visits {
		v := &visits[i]
		if max(v.ExpiresAt, v.EndsAt) > now {
			if err := v.limitToMaker(c, s.makers); err != nil {
				return nil, err
			}
		}
		v.Ended = v.Orphaned || v.ExpiresAt <= now || v.EndsAt == endedEarly
	}
	return visits, nil
}

// limitToMaker reduces the visit's permissions to those that its maker has now.
func (v *Visit) limitToMaker(c storage.Conn, makers Makers) error {
	v.Orphaned = v.HolderUID != "" && v.HolderEmail == ""
	if v.Orphaned || v.makerUID() == "" {
		return nil
	}
	rights, err := makers.RightsOf(c, v.makerUID())
	if err != nil {
		return err
	}
	if v.Orphaned = !rights.Allow(access.Read, v.AccountID); v.Orphaned {
		return nil
	}
	v.ReadOnly = v.ReadOnly || !rights.Allow(access.Manage, v.AccountID)
	v.makerOrigin = access.CredentialOf(rights[0]).Origin
	return nil
}

func (s *Store) findVisit(c storage.Conn, column string, value any) (v Visit, err error) {
	found, err := s.scanVisits(c, selectVisits(c).Where("?TableAlias.? = ?", bun.Ident(column), value))
	if err != nil {
		return v, err
	}
	if len(found) == 0 {
		return v, access.ErrLinkExpired
	}
	return found[0], nil
}

// Visit finds a visit, also one that has ended.
func (s *Store) Visit(ctx context.Context, uid string) (Visit, error) {
	return s.findVisit(s.core.Reader(ctx), "uid", uid)
}

// VisitOfLink finds a link's visit, also if the link has been used or has expired.
func (s *Store) VisitOfLink(ctx context.Context, link string) (Visit, error) {
	return s.findVisit(s.core.Reader(ctx), "link_hash", ids.Hash(link))
}

// VisitsHeldWith lists a browser's visits, newest first, with those that have ended last.
func (s *Store) VisitsHeldWith(ctx context.Context, secrets []string) (visits []Visit, err error) {
	if len(secrets) == 0 {
		return nil, nil
	}
	c := s.core.Reader(ctx)
	query := selectVisits(c)
	for _, secret := range secrets {
		query.WhereOr("secret_hash = ?", ids.Hash(secret))
	}
	visits, err = s.scanVisits(c, query.Order("expires_at DESC"))
	ended := slices.DeleteFunc(slices.Clone(visits), func(v Visit) bool { return !v.Ended })
	return append(slices.DeleteFunc(visits, func(v Visit) bool { return v.Ended }), ended...), err
}

// EnterVisit consumes a visit's link. From then on the secret authenticates the visit.
func (s *Store) EnterVisit(ctx context.Context, v Visit, secret string) error {
	return s.core.Write(ctx, v.AccountID, func(tx *storage.Tx) error {
		v, err := s.findVisit(tx.Conn, "id", v.ID)
		if err != nil {
			return err
		}
		if !v.Waiting() {
			return access.ErrLinkExpired
		}
		v.SecretHash = ids.Hash(secret)
		v.ExpiresAt = tx.Now.Add(VisitTTL)
		if v.EndsAt != 0 {
			v.ExpiresAt = min(v.ExpiresAt, v.EndsAt)
		}
		return tx.Update(&v, "secret_hash", "expires_at")
	})
}
