package models

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
)

// Purpose is what a token is for. A link's purpose is also the first part of its path.
type Purpose string

// The purposes.
const (
	forSession  Purpose = "session"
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
	ExpiresAt Time
}

// Link is a URL that works once.
type Link struct {
	URL       string
	ExpiresAt Time
}

// issue stores a token and returns its text.
func (tx *txn) issue(t token, life time.Duration) (string, error) {
	text := ids.Token("")
	t.Hash, t.ExpiresAt = ids.Hash(text), tx.now.Add(life)
	return text, tx.insert(&t)
}

func (tx *txn) link(t token, life time.Duration) (Link, error) {
	text, err := tx.issue(t, life)
	return Link{URL: tx.store.URL("/" + string(t.Purpose) + "/" + text), ExpiresAt: tx.now.Add(life)}, err
}

func (c conn) token(purpose Purpose, text string) (t token, err error) {
	err = c.bun.NewSelect().Model(&t).Where("hash = ? AND purpose = ? AND expires_at > ?", ids.Hash(text), purpose, c.store.Now()).Scan(c.ctx)
	if errors.Is(err, sql.ErrNoRows) {
		err = Errorf(NotFound, "this link has expired or has already been used")
	}
	return t, err
}

// redeem uses a link up and runs fn in the same write.
func (s *Store) redeem(ctx context.Context, purpose Purpose, text string, fn func(*txn, token) error) error {
	return s.write(ctx, installation, func(tx *txn) error {
		t, err := tx.token(purpose, text)
		if err != nil {
			return err
		}
		if err := tx.exec("DELETE FROM tokens WHERE hash = ?", t.Hash); err != nil {
			return err
		}
		return fn(tx, t)
	})
}

// PeekLink checks a link without using it up, and returns the address or account name it is for.
func (s *Store) PeekLink(ctx context.Context, purpose Purpose, text string) (subject string, err error) {
	c := s.reader(ctx)
	t, err := c.token(purpose, text)
	if err != nil {
		return "", err
	}
	err = c.row("SELECT coalesce((SELECT email FROM users WHERE id = ?), (SELECT name FROM accounts WHERE id = ?), '')", t.UserID, t.AccountID).Scan(&subject)
	return subject, err
}
