package access

import (
	"slices"
	"strings"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// A link, a visit or an invitation records its maker: the user or key that handed it out. Each use
// reads what that maker may do now, so a change of role holds at once and on every node.
// revokeBeyondRights then stores the loss, so that a later promotion brings nothing back.

const (
	keyIDPrefix = "key_"
	// revokedMaker is the id of no user or key.
	revokedMaker = "revoked"
)

// maker is the user or key whose access a caller uses. A visitor's is the maker of their link, and the
// operator has none.
type maker struct {
	uid string
	// session is the id of a user's.
	session string
}

// makerOf returns the maker to store with what the caller hands out. For a user, the write must hold the
// installation's lock: then a session that is being revoked cannot leave a link behind.
func makerOf(tx *storage.Tx, caller Caller) (maker, error) {
	if caller.session == nil {
		return caller.maker, nil
	}
	found, err := tx.Bun.NewSelect().Model((*token)(nil)).Where("hash = ?", caller.session).Exists(tx.Ctx)
	if err == nil && !found {
		err = errSignedOut
	}
	return caller.maker, err
}

// rights are what a maker may do now: one caller for a key, one for each role of a user, and none for a maker that is gone.
type rights []Caller

func (r rights) allow(p Permission, account int64) bool {
	return slices.ContainsFunc(r, func(c Caller) bool { return c.Can(p) && c.reaches(account) })
}

// rightsOf looks up a maker by its id.
func rightsOf(c storage.Conn, uid string) (rights, error) {
	if strings.HasPrefix(uid, keyIDPrefix) {
		return rightsOfKey(c, uid)
	}
	user, err := findUser(c, "uid = ?", uid)
	if storage.Is(err, storage.NotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	var all rights
	for _, role := range []Role{user.Role, user.GroupRole} {
		if role == "" {
			continue
		}
		caller, err := callerOfUser(c, user, role)
		if err != nil {
			return nil, err
		}
		all = append(all, caller)
	}
	return all, nil
}

func rightsOfKey(c storage.Conn, uid string) (rights, error) {
	keys, err := findKeys(c, "uid = ? AND revoked_at = 0 AND (expires_at = 0 OR expires_at > ?)", uid, c.Store.Now())
	if err != nil || len(keys) == 0 {
		return nil, err
	}
	return rights{keys[0].caller}, nil
}

// makerLostAdmin reports whether the maker of an invitation or of a user's link could no longer make it.
// One without a maker stands.
func makerLostAdmin(c storage.Conn, uid string) (bool, error) {
	if uid == "" {
		return false, nil
	}
	now, err := rightsOf(c, uid)
	return !now.allow(Administer, storage.Installation), err
}
