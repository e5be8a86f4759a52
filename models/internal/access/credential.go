package access

import (
	"cmp"
	"slices"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// Credential is what authentication has established about a Caller. Only the store's packages can see it.
type Credential struct {
	// AnyAccount is set for staff and for keys of the whole installation. Others reach only their Accounts.
	AnyAccount bool
	Accounts   []int64
	// Maker is stored with the links that the caller creates, and Origin with the API keys that they create.
	Maker  Maker
	Origin KeyOrigin
	// At most one of these is set: for a user, an API key or a visit's token.
	UserUID, KeyUID, VisitUID string
	// Session is the hash of a user's session token.
	Session []byte
	// MustEnrol means that the user may do nothing but set up a second factor.
	MustEnrol bool
	// SupportCanResend is set for support staff, if the setting of that name is on.
	SupportCanResend bool
	// These are set for a portal visitor.
	ReadOnly  bool
	ReturnURL string
	Features  []string
}

func CredentialOf(c Caller) Credential { return c.credential }

// Authenticated returns the caller with a Credential.
func Authenticated(c Caller, credential Credential) Caller {
	c.credential = credential
	return c
}

// ID returns the id of the key, user or token.
func (c Credential) ID() string { return cmp.Or(c.KeyUID, c.UserUID, c.VisitUID) }

func CanAccess(c Caller, account int64) bool {
	return c.credential.AnyAccount || slices.Contains(c.credential.Accounts, account)
}

// MaxFeatures is the most feature flags of a visit or an event type.
const MaxFeatures = 100

// Maker is the user or key that created a link, a visit or an invitation. Each use checks the maker's
// current Rights, so a change of role takes effect at once on every node. A visitor's Maker is that of
// their link, and the operator has none.
type Maker struct {
	UID string
	// Session is the id of the session that a user was in.
	Session string
}

// Rights are what a Maker may do now: one Caller for a key, one for each role of a user, and none once it is removed.
type Rights []Caller

// Allow reports whether any of them has the permission in the account.
func (r Rights) Allow(p Permission, account int64) bool {
	return slices.ContainsFunc(r, func(c Caller) bool { return c.Can(p) && CanAccess(c, account) })
}

// KeyOrigin is what an API key records of the caller who creates it. A key keeps working when that caller
// loses access, because a platform depends on it. The record lets an admin decide whether to revoke it.
type KeyOrigin struct {
	// User is the e-mail address of the user behind the caller, if there is one.
	User string
	// Through describes the visit or key that was used. It is empty for the user's own session.
	Through string
}

// ThroughVisit is the KeyOrigin.Through of a key that a visitor has created.
const ThroughVisit = "a portal visit"

// Link is a URL that works once.
type Link struct {
	URL       string
	ExpiresAt storage.Time
}

// ErrLinkExpired is the error for a Link that no longer works, or never did.
var ErrLinkExpired = storage.Errorf(storage.NotFound, "this link has expired or has already been used")
