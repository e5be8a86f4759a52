package accounts

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/timetext"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// AccountInput creates or changes an account. Empty values leave what is there.
type AccountInput struct {
	Name        string                              `json:"name,omitempty" doc:"Defaults to the account's key"`
	Number      *int64                              `json:"number,omitempty" doc:"The integer id that vendor formats show; assigned when absent"`
	Alias       storage.Nullable[string]            `json:"uid,omitzero" doc:"A second id, which paths take in place of the key and which can change; null removes it"`
	Metadata    storage.Nullable[map[string]string] `json:"metadata,omitzero" doc:"Your own strings by name, which are never sent. Replaces all of them"`
	TimeZone    storage.Nullable[string]            `json:"time_zone,omitzero" doc:"The customer's time zone, as an IANA name such as Europe/Berlin; null or an empty string removes it"`
	MaxWebhooks storage.Nullable[int]               `json:"max_webhooks,omitzero" doc:"The most webhooks that it may have, in place of --max-webhooks; null removes it. A key that belongs to the account cannot set it"`
	// Before is optional: see storage.ErrChanged. It is the zero value for a new account.
	Before *Account `json:"-"`
}

// maxNumber is the largest integer that every JSON parser keeps exact.
const maxNumber = 1<<53 - 1

const (
	maxAccountName  = 200
	maxWebhookLimit = 100_000
)

var accountKey = regexp.MustCompile(`^[A-Za-z0-9_.-]{1,128}$`)

// PutAccount changes the account with this key or alias, or creates it with this key.
func (s *Store) PutAccount(ctx context.Context, caller access.Caller, key string, in AccountInput) (account Account, err error) {
	if err := caller.Need(access.Publish); err != nil {
		return account, err
	}
	err = s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) (err error) {
		account, err = Put(tx, caller, key, in)
		return err
	})
	return account, err
}

// CreateAccount is PutAccount for an account that must be new. An empty key is generated.
func (s *Store) CreateAccount(ctx context.Context, caller access.Caller, key string, in AccountInput) (account Account, err error) {
	if err := caller.Need(access.Publish); err != nil {
		return account, err
	}
	if !access.CredentialOf(caller).AnyAccount {
		return account, storage.Errorf(storage.Forbidden, "a key that belongs to one account may not create another")
	}
	key = cmp.Or(key, ids.New("app_"))
	err = s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) (err error) {
		if err := checkNameIsFree(tx, "account", key, 0); err != nil {
			return err
		}
		account, err = Put(tx, caller, key, in)
		return err
	})
	return account, err
}

// CheckAccount validates the input without reading or storing anything.
func (s *Store) CheckAccount(key string, in AccountInput) error {
	_, err := in.apply(Account{Key: key})
	return err
}

func (in AccountInput) apply(a Account) (Account, error) {
	var p storage.Problems
	if !accountKey.MatchString(a.Key) || a.Key == "." || a.Key == ".." {
		p.Addf("account", "use 1 to 128 letters, digits, dots, hyphens and underscores")
	}
	a.Name = cmp.Or(p.Line("name", in.Name, maxAccountName), a.Name, a.Key)
	if in.Number != nil {
		a.Number = *in.Number
		if a.Number < 1 || a.Number > maxNumber {
			p.Addf("number", "enter a number from 1 to %d", maxNumber)
		}
	}
	a.Alias = p.Alias("uid", in.Alias.Or(a.Alias))
	metadata := p.Metadata(in.Metadata.Or(a.Metadata()))
	a.MetadataJSON = ""
	if metadata != nil {
		encoded, _ := json.Marshal(metadata) // strings always encode
		a.MetadataJSON = string(encoded)
	}
	a.TimeZone = p.Optional("time_zone", in.TimeZone, a.TimeZone, properZoneName)
	if in.MaxWebhooks.Set {
		limit := p.Between("max_webhooks", in.MaxWebhooks.Or(0), 0, maxWebhookLimit)
		a.MaxWebhooks = sql.NullInt64{Int64: int64(limit), Valid: in.MaxWebhooks.Value != nil}
	}
	return a, p.Err()
}

func properZoneName(name string) (string, error) {
	zone, err := timetext.Zone(name)
	if err != nil {
		return "", err
	}
	return zone.String(), nil
}

// Put is PutAccount within a write.
func Put(tx *storage.Tx, caller access.Caller, key string, in AccountInput) (Account, error) {
	old, err := FindNamed(tx.Conn, key)
	if err != nil && !errors.Is(err, sql.ErrNoRows) {
		return old, err
	}
	if in.Before != nil && *in.Before != old {
		return Account{}, storage.ErrChanged
	}
	accessible := access.CanAccess(caller, old.ID)
	if old.ID == 0 || !accessible { // an account that the caller cannot access gets the same errors as a missing one
		old = Account{Key: key, CreatedAt: tx.Now}
	}
	a, err := in.apply(old)
	if err != nil {
		return Account{}, err
	}
	if !accessible {
		return Account{}, storage.NoSuch("account", key)
	}
	if a.MaxWebhooks != old.MaxWebhooks && !access.CredentialOf(caller).AnyAccount {
		return Account{}, storage.Errorf(storage.Forbidden, "max_webhooks: a key that belongs to one account may not change its limit")
	}
	if err := checkIdentity(tx, caller, old, a); err != nil {
		return a, err
	}
	action := "account.updated"
	switch {
	case a.ID == 0:
		action = "account.created"
		err = insert(tx, &a)
	case a == old:
		return a, nil
	default:
		err = update(tx, &a)
	}
	if err != nil {
		return a, err
	}
	detail := fmt.Sprintf("%s, number %d", a.Name, a.Number)
	if a.Alias != "" {
		detail += ", uid " + a.Alias
	}
	var diff audit.Diff
	if old.ID != 0 {
		diff.Compare("name", old.Name, a.Name)
		diff.Compare("number", fmt.Sprint(old.Number), fmt.Sprint(a.Number))
		diff.Compare("uid", old.Alias, a.Alias)
	}
	diff.Compare("time_zone", old.TimeZone, a.TimeZone)
	diff.Compare("max_webhooks", old.OwnWebhookLimit(), a.OwnWebhookLimit())
	return a, audit.Record(tx, caller, audit.Change{Account: a.ID, Action: action, Target: a.Key, Detail: detail, Name: a.Name, Fields: diff})
}

// checkIdentity checks a new number or alias against the other accounts.
func checkIdentity(tx *storage.Tx, caller access.Caller, old, a Account) error {
	if a.Number != old.Number {
		_, err := Find(tx.Conn, "number = ?", a.Number)
		if err == nil {
			return storage.Errorf(storage.Conflict, "number: another account has the number %d", a.Number)
		}
		if !errors.Is(err, sql.ErrNoRows) {
			return err
		}
	}
	switch {
	case a.Alias == old.Alias:
		return nil
	case !access.CredentialOf(caller).AnyAccount: // it could take the key of a future customer, and receive their events
		return storage.Errorf(storage.Forbidden, "uid: a key that belongs to one account may not change its uid")
	case a.Alias == "":
		return nil
	}
	return checkNameIsFree(tx, "uid", a.Alias, a.ID)
}

func checkNameIsFree(tx *storage.Tx, field, name string, own int64) error {
	holder, err := FindNamed(tx.Conn, name)
	switch {
	case errors.Is(err, sql.ErrNoRows), err == nil && holder.ID == own:
		return nil
	case err != nil:
		return err
	}
	return storage.Errorf(storage.Conflict, "%s: the account %s already goes by %q", field, holder.Key, name)
}
