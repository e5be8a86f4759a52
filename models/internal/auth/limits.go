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
	// After triesUnderAttack wrong passwords for a user from all addresses together, each address gets only triesWhenAttacked.
	// So an attacker cannot lock out the user, whose own address still has its tries.
	triesUnderAttack  = 20
	triesWhenAttacked = 2
	codesPerWindow    = 5
	codesPerDay       = 20
)

// passwordLimit limits the tries at a user's current password from one address, or for "" from all. A new password resets it.
func passwordLimit(user User, address string) throttle.Limit {
	return throttle.Limit{Subject: fmt.Sprintf("user %q %q %q", user.Email, user.PasswordHash, address), Max: triesPerUser, Window: throttleWindow}
}

// confirmPasswordLimit limits the tries of a signed-in user who is asked for their password.
func confirmPasswordLimit(user User) throttle.Limit {
	return throttle.Limit{Subject: "confirm " + user.UID, Max: triesPerUser, Window: throttleWindow}
}

// codeLimits limit the tries at a second factor. A new password does not reset them, or a reset link would give an attacker more.
func codeLimits(user User) []throttle.Limit {
	const rejection = "too many wrong codes, so only a recovery code works now"
	return []throttle.Limit{
		{Subject: "codes today " + user.UID, Max: codesPerDay, Window: 24 * time.Hour, Message: rejection},
		{Subject: "codes " + user.UID, Max: codesPerWindow, Window: throttleWindow, Message: rejection},
	}
}

// spendPasswordTry counts a try on the sign-in form.
func spendPasswordTry(tx *storage.Tx, user User, address string) error {
	fromHere, fromAll := passwordLimit(user, address), passwordLimit(user, "")
	fromAll.Max = triesUnderAttack
	if err := throttle.Check(tx, fromAll); storage.Is(err, storage.Throttled) {
		fromHere.Max = triesWhenAttacked
	} else if err != nil {
		return err
	}
	if err := throttle.Spend(tx, addressLimit(address), fromHere); err != nil {
		return err
	}
	return throttle.Count(tx, fromAll)
}

func addressLimit(address string) throttle.Limit {
	return throttle.Limit{Subject: "address " + address, Max: triesPerAddress, Window: throttleWindow}
}

func resetLimit(email string) throttle.Limit {
	return throttle.Limit{Subject: "reset " + email, Max: resetsPerUser, Window: throttleWindow}
}

// spendTry counts a try before it is made, so that parallel guesses cannot exceed the limit.
func (s *Store) spendTry(ctx context.Context, throttles ...throttle.Limit) error {
	return s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) error { return throttle.Spend(tx, throttles...) })
}
