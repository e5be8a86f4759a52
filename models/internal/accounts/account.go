// Package accounts stores the platform's customers, and opens one for a caller as a Permit.
package accounts

import (
	"context"
	"database/sql"
	"encoding/json"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

// Account is one customer of the platform.
type Account struct {
	ID int64 `bun:",pk,autoincrement"`
	// Key is the platform's own name for the customer.
	Key string
	// Alias is a second id, which the API calls uid. Unlike the key it can change, and it may be empty.
	Alias string `bun:",nullzero"`
	Name  string
	// Number is the integer id that vendor formats show.
	Number int64 `bun:",nullzero"`
	// MetadataJSON is text, which keeps an Account comparable. It is empty for none.
	MetadataJSON string `bun:"metadata"`
	CreatedAt    storage.Time
	// UpdatedAt is 0 until the first change.
	UpdatedAt storage.Time
	// TimeZone is an IANA name, or empty.
	TimeZone string
	// MaxWebhooks takes the place of the installation's limit, if it is set.
	MaxWebhooks sql.NullInt64
}

func (a Account) rowID() int64 { return a.ID }

// Metadata returns the platform's own strings by name. It is never nil.
func (a Account) Metadata() map[string]string {
	metadata := map[string]string{}
	_ = json.Unmarshal([]byte(a.MetadataJSON), &metadata) // it fails only for none
	return metadata
}

// OwnWebhookLimit returns MaxWebhooks as text, which is empty if it is not set.
func (a Account) OwnWebhookLimit() string {
	if !a.MaxWebhooks.Valid {
		return ""
	}
	return strconv.FormatInt(a.MaxWebhooks.Int64, 10)
}

// Find returns the account that meets a condition, or sql.ErrNoRows. It checks no permission.
func Find(c storage.Conn, where string, args ...any) (a Account, err error) {
	err = c.Row(selectAccounts+where, args...).Scan(accountFields(&a)...)
	return a, err
}

const selectAccounts = "SELECT id, key, coalesce(alias, ''), name, number, metadata, created_at, updated_at, time_zone, max_webhooks FROM accounts WHERE "

func accountFields(a *Account) []any {
	return []any{&a.ID, &a.Key, &a.Alias, &a.Name, &a.Number, &a.MetadataJSON, &a.CreatedAt, &a.UpdatedAt, &a.TimeZone, &a.MaxWebhooks}
}

// findAllNamed returns the accounts that have one of these as their key or alias, indexed by both.
func findAllNamed(c storage.Conn, names []string) (map[string]Account, error) {
	inList, list := c.Store.DB.InTextList(names)
	accounts, err := storage.Collect(c, accountFields, selectAccounts+"key"+inList+" OR alias"+inList, list, list)
	byName := make(map[string]Account, len(accounts))
	for _, a := range accounts {
		byName[a.Key] = a
		if a.Alias != "" {
			byName[a.Alias] = a
		}
	}
	return byName, err
}

// FindNamed finds an account by its key or its alias. No two accounts share either.
func FindNamed(c storage.Conn, name string) (Account, error) {
	return Find(c, "key = ? OR alias = ?", name, name)
}

// Accounts lists the accounts that the caller can access, optionally only those whose key, alias or name contains text or
// whose number equals it.
func (s *Store) Accounts(ctx context.Context, caller access.Caller, text string, page storage.PageRequest) (storage.Page[Account], error) {
	if err := caller.Need(access.Read); err != nil {
		return storage.Page[Account]{}, err
	}
	query := selectAccessible(s.core, caller)
	text = strings.TrimSpace(text)
	if text == "" {
		return storage.Paginate(ctx, query, page, Account.rowID)
	}
	search := storage.SearchFor(text)
	number := scope.ID(terms.FoldName(text)).Int()
	query.Where("? OR number = ?", search.Candidates("key", "alias", "name"), number)
	return storage.PaginateFunc(ctx, query, page, Account.rowID, func(a Account) bool {
		return search.In(a.Key, a.Alias, a.Name) || a.Number == number
	})
}

// AccountsIn lists the accounts that the caller can access, in either direction. A Position is an account's ID.
func (s *Store) AccountsIn(ctx context.Context, caller access.Caller, window storage.Window) (storage.Rows[Account], error) {
	if err := caller.Need(access.Read); err != nil {
		return storage.Rows[Account]{}, err
	}
	return storage.ScanWindow[Account](ctx, selectAccessible(s.core, caller), window, "id", "")
}
