package auth

import (
	"bytes"
	"cmp"
	"context"
	"encoding/hex"
	"slices"
	"time"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	// SessionLife is how long a user stays signed in with a password.
	SessionLife = 14 * 24 * time.Hour
	// ssoSessionTTL bounds how long someone keeps a role after they have left its group.
	ssoSessionTTL = 12 * time.Hour
)

// Method is how a session began. The values are stored.
type Method string

const (
	ByPassword Method = "password"
	BySSO      Method = "single sign-on"
	ByLink     Method = "link"
)

var sessionTTLs = map[Method]time.Duration{ByPassword: SessionLife, BySSO: ssoSessionTTL, ByLink: portal.VisitTTL}

// roleBy returns the user's role in a session that began by a method. A password session never has the role of the groups,
// because it could outlast the membership. A link may: it is the operator's way in while the provider is down.
func (u User) roleBy(method Method) access.Role {
	switch method {
	case BySSO:
		return cmp.Or(u.GroupRole, u.Role)
	case ByLink:
		return cmp.Or(u.Role, u.GroupRole)
	}
	return u.Role
}

// Client is the browser that a request comes from.
type Client struct{ Address, Agent string }

type clientKey struct{}

// WithClient adds the request's browser to a context, for new sessions and the audit log.
func WithClient(ctx context.Context, client Client) context.Context {
	const maxAgent = 300
	client.Agent = storage.SanitizeText(client.Agent, maxAgent)
	return context.WithValue(ctx, clientKey{}, client)
}

func clientOf(ctx context.Context) Client {
	client, _ := ctx.Value(clientKey{}).(Client)
	return client
}

func issueSession(tx *storage.Tx, user User, method Method, client Client) (string, error) {
	t := token{Purpose: forSession, UserID: user.ID, Method: method, Address: client.Address, Agent: client.Agent}
	return issueToken(tx, t, sessionTTLs[method])
}

// SignOut ends a session, or the visit that was entered with this secret.
func (s *Store) SignOut(ctx context.Context, session string) error {
	return s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		hash := ids.Hash(session)
		if err := portal.EndVisits(tx, "secret_hash = ?", hash); err != nil {
			return err
		}
		return tx.Exec("DELETE FROM tokens WHERE hash = ?", hash)
	})
}

// CallerOfSession authenticates a session, with the user's role and accounts as they are now.
func (s *Store) CallerOfSession(ctx context.Context, session string) (access.Caller, error) {
	c := s.core.Reader(ctx)
	t, err := findToken(c, forSession, session)
	if storage.Is(err, storage.NotFound) {
		return s.callerOfVisit(ctx, session)
	}
	if err != nil {
		return access.Caller{}, err
	}
	if t.UserID == 0 {
		return portal.LegacyVisitor(t.AccountID), nil
	}
	user, err := userByID(c, t.UserID)
	if err != nil {
		return access.Caller{}, err
	}
	role := user.roleBy(t.Method)
	if role == "" || t.Method == ByPassword && s.core.Config.NoPasswords {
		return access.Caller{}, errSignedOut
	}
	return callerOfUser(c, user, role, t.Hash)
}

// callerOfUser returns a user in one of their roles. session is the hash of their session token, or nil.
func callerOfUser(c storage.Conn, user User, role access.Role, session []byte) (_ access.Caller, err error) {
	caller := access.Caller{Role: role, Name: user.Email, Door: "console", UserID: user.ID}
	credential := access.Credential{UserUID: user.UID, Session: session, Maker: access.Maker{UID: user.UID}, Origin: access.KeyOrigin{User: user.Email}}
	if session != nil {
		credential.Maker.Session = sessionID(session)
	}
	if !user.HasSecondFactor() {
		if credential.MustEnrol, err = secondFactorRequired(c, role); err != nil || credential.MustEnrol {
			return access.Authenticated(caller, credential), err
		}
	}
	if role == access.RoleSupport {
		if credential.SupportCanResend, err = settings.SupportCanResend(c); err != nil {
			return access.Caller{}, err
		}
	}
	credential.AnyAccount = caller.Can(access.ReadAll)
	const query = "SELECT account_id FROM memberships WHERE user_id = ? ORDER BY account_id"
	credential.Accounts, err = storage.Column[int64](c, query, user.ID)
	return access.Authenticated(caller, credential), err
}

var errSignedOut = storage.Errorf(storage.Unauthorized, "sign in to continue")

// callerOfVisit authenticates a session that EnterPortal created from a visit's link.
func (s *Store) callerOfVisit(ctx context.Context, session string) (access.Caller, error) {
	secrets := []string{session}
	visits, err := s.visits().VisitsHeldWith(ctx, secrets)
	if err != nil {
		return access.Caller{}, err
	}
	if len(visits) == 0 {
		return access.Caller{}, errSignedOut
	}
	return visits[0].Caller(secrets)
}

// Session is a browser in which a user is signed in.
type Session struct {
	ID     string
	Method Method
	Client
	// CreatedAt is 0 for one from an early release.
	CreatedAt, ExpiresAt storage.Time
	// Current marks the caller's own.
	Current bool
}

// sessionID is the start of the token's hash. It is not a credential.
func sessionID(hash []byte) string { return hex.EncodeToString(hash[:8]) }

func sessionsOf(c storage.Conn, caller access.Caller) (tokens []token, err error) {
	err = c.Bun.NewSelect().Model(&tokens).
		Where("user_id = ? AND purpose = ? AND expires_at > ?", caller.UserID, forSession, c.Store.Now()).Order("created_at DESC").Scan(c.Ctx)
	return tokens, err
}

// Sessions lists the caller's own, the newest first.
func (s *Store) Sessions(ctx context.Context, caller access.Caller) (sessions []Session, err error) {
	tokens, err := sessionsOf(s.core.Reader(ctx), caller)
	for _, t := range tokens {
		sessions = append(sessions, Session{
			ID:        sessionID(t.Hash),
			Method:    t.Method,
			Client:    Client{Address: t.Address, Agent: t.Agent},
			CreatedAt: t.CreatedAt,
			ExpiresAt: t.ExpiresAt,
			Current:   bytes.Equal(t.Hash, access.CredentialOf(caller).Session),
		})
	}
	return sessions, err
}

// EndSessions revokes one of the caller's other sessions, or for "" all of them.
func (s *Store) EndSessions(ctx context.Context, caller access.Caller, id string) error {
	if caller.UserID == 0 {
		return errNoUser
	}
	return s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		tokens, err := sessionsOf(tx.Conn, caller)
		if err != nil {
			return err
		}
		if id == "" {
			if err := revokeOtherSessions(tx, caller); err != nil || len(tokens) <= 1 {
				return err
			}
			return audit.Log(tx, caller, storage.NoAccount, "session.ended", caller.Name, "all others")
		}
		i := slices.IndexFunc(tokens, func(t token) bool { return sessionID(t.Hash) == id })
		if i < 0 {
			return nil // it has ended already
		}
		if err := revokeSession(tx, access.CredentialOf(caller).UserUID, tokens[i].Hash); err != nil {
			return err
		}
		return audit.Log(tx, caller, storage.NoAccount, "session.ended", caller.Name, tokens[i].Address)
	})
}

var errNoUser = storage.Errorf(storage.Forbidden, "this is only for users who sign in, and not for portal visitors")

// EndPasswordSessions ends every session that began with a password, with the visits that those created or share a browser
// with. Otherwise they would work again if passwords were turned back on.
func (s *Store) EndPasswordSessions(ctx context.Context) error {
	const byPassword = " FROM tokens WHERE purpose IN (?, ?) AND method = ? AND user_id IS NOT NULL"
	return s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		hashes, err := storage.Column[[]byte](tx.Conn, "SELECT hash"+byPassword, forSession, forCode, ByPassword)
		if err != nil || len(hashes) == 0 {
			return err
		}
		var sessions []string
		for _, hash := range hashes {
			sessions = append(sessions, sessionID(hash))
		}
		if err := portal.EndVisits(tx, "maker_session IN (?) OR holder_session IN (?)", bun.List(sessions), bun.List(sessions)); err != nil {
			return err
		}
		return tx.Exec("DELETE"+byPassword, forSession, forCode, ByPassword)
	})
}
