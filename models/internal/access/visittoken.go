package access

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/storage"
)

const (
	// TokenPrefix starts a visit's token. It has no dot, after which Svix's SDKs look for a region.
	TokenPrefix = "appsk_"
	// A token's life, in seconds. It fits within VisitMemory.
	minTokenLife = 60 * 60
	maxTokenLife = 7 * 24 * minTokenLife
	// MaxFeatures is the most feature flags of a visit or an event type.
	MaxFeatures = 100
)

// TokenInput describes a visit that comes with a token.
type TokenInput struct {
	PortalInput
	// Seconds is how long the token works. nil is the longest.
	Seconds  *int
	Features []string
}

// PortalLinkWithToken also returns a bearer token, which may do through an API what the visitor may do.
func (t *Tenant) PortalLinkWithToken(ctx context.Context, in TokenInput) (link Link, token string, err error) {
	if t.permit.Caller.visitUID != "" { // that would be a way to outlive its own end
		return link, "", storage.Errorf(storage.Forbidden, "a portal token may not create another; use an API key")
	}
	token = ids.Token(TokenPrefix)
	err = t.writeVisit(ctx, func(tx *storage.Tx) error {
		var p storage.Problems
		seconds := p.Between("expiry", storage.ValueOr(in.Seconds, maxTokenLife), minTokenLife, maxTokenLife)
		v, err := in.visit(tx.Store)
		v.Features = p.Names("feature_flags", in.Features, MaxFeatures)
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
func (s *Store) CallerOfToken(ctx context.Context, token, source string) (Caller, error) {
	c := s.core.Reader(ctx)
	v, err := findVisit(c, "token_hash", ids.Hash(strings.TrimSpace(token)))
	if errors.Is(err, errSpentLink) || err == nil && (v.Orphaned || v.EndsAt <= s.core.Now()) {
		return Caller{}, storage.Errorf(storage.Unauthorized, "the portal token has ended, or is not known")
	}
	if err != nil {
		return Caller{}, err
	}
	if err := s.spendMakersRate(c, v); err != nil {
		return Caller{}, err
	}
	caller := v.visitor(source)
	caller.visitUID = v.UID
	return caller, nil
}

func (s *Store) spendMakersRate(c storage.Conn, v Visit) error {
	if s.core.Config.KeyRate == 0 {
		return nil
	}
	makers, err := findKeys(c, "uid = ?", v.KeyUID)
	if err != nil || len(makers) == 0 {
		return err
	}
	return s.spendRate(c.Ctx, makers[0], s.core.Now())
}

// EndToken ends the token that the caller has used, with its link and its visit.
func (s *Store) EndToken(ctx context.Context, caller Caller) error {
	if caller.visitUID == "" {
		return storage.Errorf(storage.Forbidden, "only a portal token can log out; an API key is revoked instead")
	}
	v, err := s.Visit(ctx, caller.visitUID)
	if err != nil {
		return err
	}
	return s.EndVisit(ctx, v)
}
