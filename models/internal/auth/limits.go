package auth

import (
	"context"
	"fmt"
	"time"

	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/throttle"
)

const (
	throttleWindow  = 15 * time.Minute
	triesPerUser    = 10
	triesPerAddress = 30
	resetsPerUser   = 3
	// Once a user's password has had triesUnderAttack from all addresses together, each address has only
	// triesWhenAttacked. So an address that has not failed always has tries, and nobody can use up another's.
	triesUnderAttack  = 20
	triesWhenAttacked = 2
	codesPerWindow    = 5
	codesPerDay       = 20
)

// triesAt counts the tries at a user's present password from one address, or for "" from all. A new password starts afresh.
func triesAt(user User, address string) throttle.Limit {
	return throttle.Limit{Subject: fmt.Sprintf("user %q %q %q", user.Email, user.PasswordHash, address), Max: triesPerUser, Window: throttleWindow}
}

// confirmationsOf counts the tries at their own password of a user who is signed in.
func confirmationsOf(user User) throttle.Limit {
	return throttle.Limit{Subject: "confirm " + user.UID, Max: triesPerUser, Window: throttleWindow}
}

// codesOf counts the tries at a second factor. A new password does not clear them, or a reset link would give more.
func codesOf(user User) []throttle.Limit {
	const refusal = "too many wrong codes, so only a recovery code works now"
	return []throttle.Limit{
		{Subject: "codes today " + user.UID, Max: codesPerDay, Window: 24 * time.Hour, Message: refusal},
		{Subject: "codes " + user.UID, Max: codesPerWindow, Window: throttleWindow, Message: refusal},
	}
}

// spendPasswordTry is spendTry for the sign-in form.
func spendPasswordTry(tx *storage.Tx, user User, address string) error {
	fromHere, fromAll := triesAt(user, address), triesAt(user, "")
	fromAll.Max = triesUnderAttack
	if err := throttle.Check(tx, fromAll); storage.Is(err, storage.Throttled) {
		fromHere.Max = triesWhenAttacked
	} else if err != nil {
		return err
	}
	if err := throttle.Spend(tx, triesFrom(address), fromHere); err != nil {
		return err
	}
	return throttle.Count(tx, fromAll)
}

func triesFrom(address string) throttle.Limit {
	return throttle.Limit{Subject: "address " + address, Max: triesPerAddress, Window: throttleWindow}
}

func resetsOf(email string) throttle.Limit {
	return throttle.Limit{Subject: "reset " + email, Max: resetsPerUser, Window: throttleWindow}
}

// spendTry counts a try before it is made, so that parallel guesses cannot outrun the count.
func (s *Store) spendTry(ctx context.Context, throttles ...throttle.Limit) error {
	return s.core.Write(ctx, storage.Installation, func(tx *storage.Tx) error { return throttle.Spend(tx, throttles...) })
}
