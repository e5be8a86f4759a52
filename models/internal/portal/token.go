package portal

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/apikeys"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	// TokenPrefix starts a visit's token. Tokens have no dot, because Svix's SDKs read what follows one as a region.
	TokenPrefix = "appsk_"
	// The bounds of a token's lifetime, in seconds. The longest must not exceed VisitRetention.
	minTokenTTL = 60 * 60
	maxTokenTTL = 7 * 24 * minTokenTTL
)

// TokenInput describes a visit that comes with a token.
type TokenInput struct {
	PortalInput
	// Seconds is how long the token works. nil is the longest.
	Seconds  *int
	Features []string
}

// PortalLinkWithToken also returns a bearer token for the API, which has the visitor's permissions.
func (t *Tenant) PortalLinkWithToken(ctx context.Context, in TokenInput) (link access.Link, token string, err error) {
	if access.CredentialOf(*t.permit.Caller).VisitUID != "" { // or a token could renew itself for ever
		return link, "", storage.Errorf(storage.Forbidden, "a portal token may not create another; use an API key")
	}
	token = ids.Token(TokenPrefix)
	err = t.writeVisit(ctx, func(tx *storage.Tx) error {
		var p storage.Problems
		seconds := p.Between("expiry", storage.ValueOr(in.Seconds, maxTokenTTL), minTokenTTL, maxTokenTTL)
		v, err := in.visit(tx.Store)
		v.Features = p.Names("feature_flags", in.Features, access.MaxFeatures)
		if err := storage.JoinProblems(err, p.Err()); err != nil {
			return err
		}
		v.TokenHash = ids.Hash(token)
		v.EndsAt = tx.Now.Add(time.Duration(seconds) * time.Second)
		link, err = t.insertVisit(tx, v)
		return err
	})
	return link, token, err
}

// CallerOfToken authenticates a visit's token. The request counts towards the rate of the key that made it.
func (s *Store) CallerOfToken(ctx context.Context, token, source string) (access.Caller, error) {
	c := s.core.Reader(ctx)
	v, err := s.findVisit(c, "token_hash", ids.Hash(strings.TrimSpace(token)))
	if errors.Is(err, access.ErrLinkExpired) || err == nil && (v.Orphaned || v.EndsAt <= s.core.Now()) {
		return access.Caller{}, storage.Errorf(storage.Unauthorized, "the portal token has ended, or is not known")
	}
	if err != nil {
		return access.Caller{}, err
	}
	if err := apikeys.SpendRateOf(c, v.KeyUID); err != nil {
		return access.Caller{}, err
	}
	return v.visitor(source, v.UID), nil
}

// EndToken ends the token that the caller has used, with its link and its visit.
func (s *Store) EndToken(ctx context.Context, caller access.Caller) error {
	uid := access.CredentialOf(caller).VisitUID
	if uid == "" {
		return storage.Errorf(storage.Forbidden, "only a portal token can log out; an API key is revoked instead")
	}
	v, err := s.Visit(ctx, uid)
	if err != nil {
		return err
	}
	return s.EndVisit(ctx, v)
}
