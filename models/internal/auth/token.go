package auth

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Purpose is what a token is for. A link's purpose is also the first part of its path.
type Purpose string

const (
	forSession Purpose = "session"
	// forCode is a sign-in that waits for its second factor. forState records a used OAuth state.
	forCode     Purpose = "code"
	forState    Purpose = "state"
	ForSetup    Purpose = "setup"
	ForPassword Purpose = "password"
	ForPortal   Purpose = "portal"
)

// token is a session or a one-time link.
type token struct {
	Hash      []byte `bun:",pk"`
	Purpose   Purpose
	UserID    int64 `bun:",nullzero"`
	AccountID int64 `bun:",nullzero"`
	ExpiresAt storage.Time
	// These describe a session. CreatedAt is 0 in one from an early release.
	Method         Method
	Address, Agent string
	CreatedAt      storage.Time
	// These are a link's maker, who must still be an admin when it is used.
	MakerUID     string `bun:"maker_uid"`
	MakerSession string
}

// issueToken stores a token and returns its text.
func issueToken(tx *storage.Tx, t token, ttl time.Duration) (string, error) {
	text := ids.Token("")
	t.Hash = ids.Hash(text)
	t.CreatedAt = tx.Now
	t.ExpiresAt = tx.Now.Add(ttl)
	return text, tx.Insert(&t)
}

func issueLink(tx *storage.Tx, by access.Maker, t token, ttl time.Duration) (access.Link, error) {
	t.MakerUID, t.MakerSession = by.UID, by.Session
	text, err := issueToken(tx, t, ttl)
	return access.Link{URL: tx.Store.URL("/" + string(t.Purpose) + "/" + text), ExpiresAt: tx.Now.Add(ttl)}, err
}

func findToken(c storage.Conn, purpose Purpose, text string) (t token, err error) {
	err = c.Bun.NewSelect().Model(&t).
		Where("hash = ? AND purpose = ? AND expires_at > ?", ids.Hash(text), purpose, c.Store.Now()).Scan(c.Ctx)
	if errors.Is(err, sql.ErrNoRows) {
		return t, access.ErrLinkExpired
	}
	if err != nil {
		return t, err
	}
	lost, err := makerLostAdmin(c, t.MakerUID)
	if err == nil && lost {
		err = storage.Errorf(storage.NotFound, "this link has been withdrawn; ask an admin for a new one")
	}
	return t, err
}

// redeem consumes a link and runs fn in the same write.
func (s *Store) redeem(ctx context.Context, purpose Purpose, text string, fn func(*storage.Tx, token) error) error {
	return s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error {
		t, err := findToken(tx.Conn, purpose, text)
		if err != nil {
			return err
		}
		if err := tx.Exec("DELETE FROM tokens WHERE hash = ?", t.Hash); err != nil {
			return err
		}
		return fn(tx, t)
	})
}

// PeekLink checks a link without consuming it, and returns the address or account name that it is for.
func (s *Store) PeekLink(ctx context.Context, purpose Purpose, text string) (subject string, err error) {
	if purpose == ForPortal {
		if visit, err := s.visits().VisitOfLink(ctx, text); err == nil && visit.Waiting() {
			return visit.AccountName, nil
		}
	}
	c := s.core.Reader(ctx)
	t, err := findToken(c, purpose, text)
	if err != nil {
		return "", err
	}
	if purpose != ForPortal && s.core.Config.NoPasswords {
		return "", errNoPasswords
	}
	if purpose == ForSetup {
		return "", checkNoAdmin(c)
	}
	const query = "SELECT coalesce((SELECT email FROM users WHERE id = ?), (SELECT name FROM accounts WHERE id = ?), '')"
	err = c.Row(query, t.UserID, t.AccountID).Scan(&subject)
	return subject, err
}

// Retime gives the sessions and links that were created in the future their usual life from now.
func Retime(tx *storage.Tx) error {
	return tx.ExecList("UPDATE tokens SET expires_at = expires_at - created_at + ?0, created_at = ?0 WHERE created_at > ?0", tx.Now)
}

// DeleteExpired removes the sessions and links that have expired.
func DeleteExpired(tx *storage.Tx) error {
	return tx.Exec("DELETE FROM tokens WHERE expires_at < ?", tx.Now)
}
