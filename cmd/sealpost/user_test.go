package main

import (
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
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
	Lacks(t, RunOn(t, s.Config.Storage, reset...).Want(t, 0, "have ended").Output, "API keys")

	key := admin.SignIn(email).Submit("/keys?account=acme", "name", "deploy").Revealed()
	EnableSecondFactor(t, admin)
	for _, command := range [][]string{reset, {"user", "remove-second-factor", "--email", email}} {
		Lacks(t, RunOn(t, s.Config.Storage, command...).Want(t, 0, "have ended", "still work", "deploy (account, acme Ltd)").Output, key)
	}
}

func TestPasswordOnStandardInputCanBeTyped(t *testing.T) {
	t.Parallel()
	const email = "ada@example.com"
	s := Start(t)
	s.User(email, models.RoleAdmin)
	reset := func(input string) Outcome {
		args := slices.Concat([]string{"user", "reset", "--email", email, "--password-stdin"}, Flags(s.Config.Storage))
		return Command{Args: args, Stdin: strings.NewReader(input)}.Run(t)
	}
	Lacks(t, reset(Password+"\r\n  \r\n").Want(t, 0).Output, "warning")
	for input, cause := range map[string]string{
		Password + "\nusername: ada\n": "more than one line", Password + "\xe4\n": "UTF-8", "\x1b[32m" + Password + "\x1b[0m\n": "control character",
	} {
		Lacks(t, reset(input).Want(t, 1, "--password-stdin", cause).Output, Password)
	}
	NewVisitor(t, s.URL).SignIn(email)

	quoted := `"` + Password + `" ` // as echo in cmd.exe writes it
	Lacks(t, reset(quoted+"\r\n").Want(t, 0, "count as part of it").Output, Password)
	NewVisitor(t, s.URL).Submit("/login", "email", email, "password", quoted).Want(200, "Sign out")
}
