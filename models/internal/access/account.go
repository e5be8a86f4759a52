package access

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// Account is one customer of the platform.
type Account struct {
	ID int64 `bun:",pk,autoincrement"`
	// Key is the platform's own name for the customer.
	Key  string
	Name string
	// Number is the integer id that vendor formats show.
	Number    int64 `bun:",nullzero"`
	CreatedAt storage.Time
}

func (a Account) rowID() int64 { return a.ID }

// AccountInput creates or changes an account. Empty values leave what is there.
type AccountInput struct {
	Name   string `json:"name,omitempty" doc:"Defaults to the account's key"`
	Number *int64 `json:"number,omitempty" doc:"The integer id that vendor formats show; assigned when absent"`
}

// maxNumber is the largest integer that every JSON parser keeps exact.
const maxNumber = 1<<53 - 1

const maxAccountName = 200

var accountKey = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,128}$`)

// FindAccount returns the account that meets a condition, or sql.ErrNoRows. It checks no permission.
func FindAccount(c storage.Conn, where string, args ...any) (a Account, err error) {
	err = c.Row("SELECT id, key, name, number, created_at FROM accounts WHERE "+where, args...).
		Scan(&a.ID, &a.Key, &a.Name, &a.Number, &a.CreatedAt)
	return a, err
}

// PutAccount creates the account with this key, or changes it.
func (s *Store) PutAccount(ctx context.Context, caller Caller, key string, in AccountInput) (account Account, err error) {
	if err := caller.Need(Publish); err != nil {
		return account, err
	}
	err = s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) (err error) {
		account, err = putAccount(tx, caller, key, in)
		return err
	})
	return account, err
}

func checkAccountInput(p *storage.Problems, key string, in AccountInput) AccountInput {
	if !accountKey.MatchString(key) || key == "." || key == ".." {
		p.Addf("account", "use 1 to 128 letters, digits, dots, hyphens and underscores")
	}
	in.Name = p.Line("name", in.Name, maxAccountName)
	if in.Number != nil && (*in.Number < 1 || *in.Number > maxNumber) {
		p.Addf("number", "enter a number from 1 to %d", maxNumber)
	}
	return in
}

// CheckAccount returns what PutAccount would say of the input's form, and stores nothing.
func (s *Store) CheckAccount(key string, in AccountInput) error {
	var p storage.Problems
	checkAccountInput(&p, key, in)
	return p.Err()
}

func putAccount(tx *storage.Tx, caller Caller, key string, in AccountInput) (Account, error) {
	var p storage.Problems
	in = checkAccountInput(&p, key, in)
	if err := p.Err(); err != nil {
		return Account{}, err
	}
	old, err := FindAccount(tx.Conn, "key = ?", key)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return old, err
	}
	if !caller.reaches(old.ID) {
		return Account{}, storage.NoSuch("account", key)
	}
	a := Account{
		ID:        old.ID,
		Key:       key,
		Name:      cmp.Or(in.Name, old.Name, key),
		Number:    old.Number,
		CreatedAt: cmp.Or(old.CreatedAt, tx.Now),
	}
	if in.Number != nil && *in.Number != old.Number {
		_, err := FindAccount(tx.Conn, "number = ?", *in.Number)
		if err == nil {
			return a, storage.Errorf(storage.Conflict, "number: another account has the number %d", *in.Number)
		}
		if !errors.Is(err, sql.ErrNoRows) {
			return a, err
		}
		a.Number = *in.Number
	}
	action := "account.updated"
	switch {
	case a == old:
		return a, nil
	case a.ID == 0:
		action = "account.created"
		err = insertAccount(tx, &a)
	default:
		forgetLookUps(tx)
		err = tx.Update(&a)
	}
	if err != nil {
		return a, err
	}
	return a, Audit(tx, caller, a.ID, action, key, fmt.Sprintf("%s, number %d", a.Name, a.Number))
}

// insertAccount numbers an account by its row id where it can, which no deleted account has had.
func insertAccount(tx *storage.Tx, a *Account) error {
	if err := tx.Insert(a); err != nil || a.Number != 0 {
		return err
	}
	err := tx.Row(`SELECT CASE WHEN EXISTS (SELECT 1 FROM accounts WHERE number = ?)
		THEN (SELECT max(number) + 1 FROM accounts) ELSE ? END`, a.ID, a.ID).Scan(&a.Number)
	if err != nil {
		return err
	}
	return tx.Update(a, "number")
}

// Accounts lists the accounts that the caller reaches, optionally those whose key or name contains text.
func (s *Store) Accounts(ctx context.Context, caller Caller, text string, page storage.PageRequest) (storage.Page[Account], error) {
	if err := caller.Need(Read); err != nil {
		return storage.Page[Account]{}, err
	}
	query := selectReached(s.core, caller)
	text = strings.TrimSpace(text)
	if text != "" {
		const matches = "lower(key) LIKE ?0 ESCAPE '!' OR lower(name) LIKE ?0 ESCAPE '!' OR name = ?1 OR CAST(number AS TEXT) = ?1"
		query.Where(matches, storage.Containing(text), text)
	}
	return storage.Paginate(ctx, query, page, Account.rowID)
}

// DeleteAccount removes an account, all that refers to it, and the owners who have no other. The
// write must hold the installation's lock too.
func DeleteAccount(tx *storage.Tx, id int64) error {
	const onlyHere = ` WHERE role = 'owner' AND id IN (SELECT user_id FROM memberships WHERE account_id = ?)
		AND id NOT IN (SELECT user_id FROM memberships WHERE account_id <> ?)`
	// One who is also staff by their groups loses only their own role, and keeps their second factor.
	if err := tx.Exec("UPDATE users SET role = '', password_hash = ''"+onlyHere+" AND group_role <> ''", id, id); err != nil {
		return err
	}
	if err := tx.Exec("DELETE FROM users"+onlyHere, id, id); err != nil {
		return err
	}
	forgetLookUps(tx)
	return tx.Exec("DELETE FROM accounts WHERE id = ?", id)
}
