package main

import (
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestUserCommandsListTheKeysThatStillWork(t *testing.T) {
	t.Parallel()
	const email = "ada@example.com"
	s := Start(t)
	s.API.Account("acme")
	admin := s.User(email, models.RoleAdmin)
	reset := []string{"user", "reset", "--email", email, "--password-stdin"}
	Lacks(t, on(t, s.Config.Storage, reset...).Want(t, 0, "have ended").Output, "API keys")

	key := admin.SignIn(email).Submit("/keys?account=acme", "name", "deploy").Revealed()
	enrol(t, admin)
	for _, command := range [][]string{reset, {"user", "remove-second-factor", "--email", email}} {
		Lacks(t, on(t, s.Config.Storage, command...).Want(t, 0, "have ended", "still work", "deploy (account, acme Ltd)").Output, key)
	}
}
