package accounts

import (
	"context"
	"slices"
	"strings"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// MaxChoices is the most accounts that a page offers to pick from. Others are found by typing a name.
const MaxChoices = 100

func selectAccessible(s *storage.Store, caller access.Caller) *bun.SelectQuery {
	query := s.DB.Read.NewSelect().Model((*Account)(nil))
	if credential := access.CredentialOf(caller); !credential.AnyAccount {
		query.Where("id IN (?)", bun.List(append([]int64{0}, credential.Accounts...))) // IN takes no empty list
	}
	return query
}

// AccountChoices returns the oldest accounts that the caller can access, sorted by name, and whether there are more.
func (s *Store) AccountChoices(ctx context.Context, caller access.Caller) (accounts []Account, more bool, err error) {
	if err := caller.Need(access.Read); err != nil {
		return nil, false, err
	}
	err = selectAccessible(s.core, caller).Order("id").Limit(MaxChoices+1).Scan(ctx, &accounts)
	more = len(accounts) > MaxChoices
	accounts = accounts[:min(len(accounts), MaxChoices)]
	slices.SortStableFunc(accounts, func(a, b Account) int { return strings.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)) })
	return accounts, more, err
}

// AccountNamed returns the account with this key or alias, or else the only one with this name, in any letter case. Its
// error names the given field, and suggests similar accounts.
func (s *Store) AccountNamed(ctx context.Context, caller access.Caller, field, text string) (Account, error) {
	if err := caller.Need(access.Read); err != nil {
		return Account{}, err
	}
	const maxSuggested = 5
	text = strings.TrimSpace(text)
	var found []Account
	err := selectAccessible(s.core, caller).Where("key = ?0 OR alias = ?0", text).Scan(ctx, &found)
	if err == nil && len(found) == 0 {
		search := storage.SearchFor(text)
		query := selectAccessible(s.core, caller).Where("?", search.Candidates("name"))
		var named storage.Page[Account]
		named, err = storage.PaginateFunc(ctx, query, storage.PageRequest{Limit: maxSuggested}, Account.rowID, func(a Account) bool { return search.Is(a.Name) })
		found = named.Items
	}
	switch {
	case err != nil:
		return Account{}, err
	case len(found) == 1:
		return found[0], nil
	case len(found) > 1:
		return Account{}, storage.InvalidField(field, "several accounts have the name %.130q; enter the key of one: %s", text, listAccounts(found))
	}
	similar, err := s.Accounts(ctx, caller, text, storage.PageRequest{Limit: maxSuggested})
	if err != nil {
		return Account{}, err
	}
	if len(similar.Items) == 0 {
		return Account{}, storage.InvalidField(field, "there is no account %.130q", text)
	}
	return Account{}, storage.InvalidField(field, "there is no account %.130q; these come close: %s", text, listAccounts(similar.Items))
}

func listAccounts(accounts []Account) string {
	names := make([]string, len(accounts))
	for i, a := range accounts {
		names[i] = a.Name + " (" + a.Key + ")"
	}
	return strings.Join(names, ", ")
}
