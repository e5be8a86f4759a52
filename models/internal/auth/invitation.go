package auth

import (
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Until an invited user has signed in, their role is only something that their inviter has handed out.
// So when the inviter's access goes, neither a reset by e-mail nor single sign-on leads to that role.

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

// dropEndedInvitation is for a user's first single sign-on. If their invitation has ended, they get only
// what their groups give them.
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
