package auth

import (
	"context"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Users lists the users, optionally those whose address contains text.
func (s *Store) Users(ctx context.Context, caller access.Caller, text string, request storage.PageRequest) (page storage.Page[User], err error) {
	if err := caller.Need(access.Administer); err != nil {
		return page, err
	}
	search := storage.SearchFor(text)
	query := s.core.DB.Read.NewSelect().Model((*User)(nil)).Where("?", search.Candidates("email"))
	if page, err = storage.PaginateFunc(ctx, query, request, User.rowID, func(u User) bool { return search.In(u.Email) }); err != nil {
		return page, err
	}
	return page, fillAccess(s.core.Reader(ctx), page.Items)
}

func (s *Store) User(ctx context.Context, caller access.Caller, id string) (User, error) {
	if err := caller.Need(access.Administer); err != nil {
		return User{}, err
	}
	return userWithAccess(s.core.Reader(ctx), id)
}

func userWithAccess(c storage.Conn, id string) (User, error) {
	user, err := findUser(c, "uid = ?", id)
	if err != nil {
		return user, err
	}
	users := []User{user}
	err = fillAccess(c, users)
	return users[0], err
}

// fillAccess sets the fields that are not columns.
func fillAccess(c storage.Conn, users []User) (err error) {
	byID := map[int64]*User{}
	userIDs := []int64{0} // IN takes no empty list
	for i := range users {
		if users[i].InvitationEnded, err = invitationEnded(c, users[i]); err != nil {
			return err
		}
		byID[users[i].ID] = &users[i]
		userIDs = append(userIDs, users[i].ID)
	}
	var rows []struct {
		UserID    int64
		Key, Name string
	}
	query := "SELECT user_id, key, name FROM memberships JOIN accounts ON accounts.id = account_id WHERE user_id IN (?) ORDER BY " + c.Store.DB.InByteOrder("key")
	err = c.Bun.NewRaw(query, bun.List(userIDs)).Scan(c.Ctx, &rows)
	for _, row := range rows {
		byID[row.UserID].Accounts = append(byID[row.UserID].Accounts, row.Key)
		byID[row.UserID].AccountNames = append(byID[row.UserID].AccountNames, row.Name)
	}
	return err
}

// UserByEmail returns the user with this address.
func (s *Store) UserByEmail(ctx context.Context, caller access.Caller, email string) (User, error) {
	if err := caller.Need(access.Administer); err != nil {
		return User{}, err
	}
	return findUser(s.core.Reader(ctx), "email = ?", storage.NormalizeEmail(email))
}

// Profile returns the caller's own user.
func (s *Store) Profile(ctx context.Context, caller access.Caller) (User, error) {
	if caller.UserID == 0 {
		return User{}, errNoUser
	}
	return userByID(s.core.Reader(ctx), caller.UserID)
}

// AlertRecipients returns the addresses of the users who get an account's alerts.
func AlertRecipients(c storage.Conn, account int64) ([]string, error) {
	const query = `SELECT email FROM users JOIN memberships ON user_id = id
		WHERE account_id = ? AND role <> 'support' AND password_hash <> ''`
	return storage.Column[string](c, query, account)
}
