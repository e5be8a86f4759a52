package auth

import (
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// An invitation is valid only while the admin who created it is still an admin. After that, neither a password reset nor
// single sign-on gives the invited user their role.

var errInvitationEnded = storage.Errorf(storage.Forbidden, "your invitation has ended; ask an admin for a new one")

func invitationEnded(c storage.Conn, user User) (bool, error) {
	if !user.Invited() {
		return false, nil
	}
	return makerLostAdmin(c, user.MakerUID)
}

// renewInvitation makes an admin the inviter of a user who has yet to sign in.
func renewInvitation(tx *storage.Tx, by access.Maker, user User) error {
	if !user.Invited() {
		return nil
	}
	return tx.Exec("UPDATE users SET maker_uid = ?, maker_session = ? WHERE id = ?", by.UID, by.Session, user.ID)
}

// dropEndedInvitation runs at a user's first single sign-on. If their invitation has ended, they keep only the role of their groups.
func dropEndedInvitation(tx *storage.Tx, user *User, groupRole access.Role) error {
	ended, err := invitationEnded(tx.Conn, *user)
	if err != nil || !ended {
		return err
	}
	if groupRole == "" {
		return errInvitationEnded
	}
	user.Role = ""
	if err := tx.Update(user, "role"); err != nil {
		return err
	}
	return tx.Exec("DELETE FROM memberships WHERE user_id = ?", user.ID)
}
