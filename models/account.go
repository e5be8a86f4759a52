package models

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/uptrace/bun"
)

// Account is one customer of the platform.
type Account struct {
	ID int64 `bun:",pk,autoincrement"`
	// Key is the platform's own name for the customer.
	Key  string
	Name string
	// Number is the integer id that vendor formats show.
	Number    int64 `bun:",nullzero"`
	CreatedAt Time
}

func (a Account) rowID() int64 { return a.ID }

// AccountInput creates or changes an account. Empty values leave what is there.
type AccountInput struct {
	Name   string `json:"name,omitempty" doc:"Defaults to the account's key"`
	Number *int64 `json:"number,omitempty" doc:"The integer id that vendor formats show; assigned when absent"`
}

// maxNumber is the largest integer that every JSON parser keeps exact.
const maxNumber = 1<<53 - 1

var accountKey = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,128}$`)

func (c conn) account(where string, args ...any) (a Account, err error) {
	err = c.row("SELECT id, key, name, number, created_at FROM accounts WHERE "+where, args...).Scan(&a.ID, &a.Key, &a.Name, &a.Number, &a.CreatedAt)
	return a, err
}

// PutAccount creates the account with this key, or changes it.
func (s *Store) PutAccount(ctx context.Context, caller Caller, key string, in AccountInput) (account Account, err error) {
	if err := caller.Need(Publish); err != nil {
		return account, err
	}
	err = s.write(ctx, installation, func(tx *txn) (err error) {
		account, err = tx.putAccount(caller, key, in)
		return err
	})
	return account, err
}

func (p *problems) accountInput(key string, in AccountInput) AccountInput {
	if !accountKey.MatchString(key) || key == "." || key == ".." {
		p.addf("account", "a key is 1 to 128 letters, digits, dots, hyphens and underscores")
	}
	in.Name = p.line("name", in.Name, 200)
	if in.Number != nil && (*in.Number < 1 || *in.Number > maxNumber) {
		p.addf("number", "must be from 1 to %d", maxNumber)
	}
	return in
}

func (tx *txn) putAccount(caller Caller, key string, in AccountInput) (Account, error) {
	var p problems
	if in = p.accountInput(key, in); len(p) > 0 {
		return Account{}, p.err()
	}
	old, err := tx.account("key = ?", key)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return old, err
	}
	if !caller.reaches(old.ID) {
		return Account{}, notFound("account", key)
	}
	a := Account{ID: old.ID, Key: key, Name: cmp.Or(in.Name, old.Name, key), Number: old.Number, CreatedAt: cmp.Or(old.CreatedAt, tx.now)}
	if in.Number != nil && *in.Number != old.Number {
		if _, err := tx.account("number = ?", *in.Number); !errors.Is(err, sql.ErrNoRows) {
			return a, cmp.Or[error](err, Errorf(Conflict, "number: another account has the number %d", *in.Number))
		}
		a.Number = *in.Number
	}
	action := "account.updated"
	switch {
	case a == old:
		return a, nil
	case a.ID == 0:
		action, err = "account.created", tx.insertAccount(&a)
	default:
		tx.changedAccess()
		err = tx.update(&a)
	}
	if err != nil {
		return a, err
	}
	return a, tx.audit(caller, a.ID, action, key, fmt.Sprintf("%s, number %d", a.Name, a.Number))
}

// insertAccount numbers an account by its row id where it can, which no deleted account has had.
func (tx *txn) insertAccount(a *Account) error {
	if err := tx.insert(a); err != nil || a.Number != 0 {
		return err
	}
	err := tx.row(`SELECT CASE WHEN EXISTS (SELECT 1 FROM accounts WHERE number = ?)
		THEN (SELECT max(number) + 1 FROM accounts) ELSE ? END`, a.ID, a.ID).Scan(&a.Number)
	if err != nil {
		return err
	}
	return tx.update(a, "number")
}

// Accounts lists the accounts that the caller reaches, optionally those whose key or name contains text.
func (s *Store) Accounts(ctx context.Context, caller Caller, text string, page PageRequest) (Page[Account], error) {
	if err := caller.Need(Read); err != nil {
		return Page[Account]{}, err
	}
	query := s.db.Read.NewSelect().Model((*Account)(nil))
	if !caller.anyAccount {
		query.Where("id IN (?)", bun.List(append([]int64{0}, caller.accounts...)))
	}
	if text = strings.TrimSpace(text); text != "" {
		query.Where("lower(key) LIKE ?0 ESCAPE '!' OR lower(name) LIKE ?0 ESCAPE '!' OR name = ?1 OR CAST(number AS TEXT) = ?1", containing(text), text)
	}
	return paginate[Account](ctx, query, page)
}

// Delete removes the account and all of its data. Access and deliveries end at once; a long history
// goes in the background.
func (t *Tenant) Delete(ctx context.Context) error {
	if err := t.Caller.Need(Administer); err != nil {
		return err
	}
	id := t.Account.ID
	return t.store.writeMany(ctx, []int64{installation, id}, func(tx *txn) error {
		err := tx.exec(`DELETE FROM users WHERE role = 'owner' AND id IN (SELECT user_id FROM memberships WHERE account_id = ?)
			AND id NOT IN (SELECT user_id FROM memberships WHERE account_id <> ?)`, id, id)
		if err != nil {
			return err
		}
		tx.changedAccess()
		tx.stamps = nil
		if err := tx.exec("DELETE FROM accounts WHERE id = ?", id); err != nil {
			return err
		}
		for key := range tx.stats { // attempts recorded earlier in this group
			if key.account == id {
				delete(tx.stats, key)
			}
		}
		more, err := tx.purge(id)
		if err == nil && more {
			err = tx.later(PurgeTask{AccountID: id})
		}
		if err != nil {
			return err
		}
		// A publish that found the account just before this may still be waiting for the writer.
		if _, err := tx.enqueue(PurgeTask{AccountID: id}, tx.now.Add(maxWait+time.Second)); err != nil {
			return err
		}
		return tx.audit(t.Caller, installation, "account.deleted", t.Account.Key, "")
	})
}
