package upgrade_test

import (
	"net/http"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

const secondFactorUser = "guarded@example.com"

// releasedSecurity describes a released database that has had a new data key, a user with a second factor, and an erased event.
type releasedSecurity struct{ Seed, RecoveryCode, Erased string }

// recordSecurity returns nil for a program that cannot erase.
func recordSecurity(t *testing.T, program string, p *Process, storage server.Storage) *releasedSecurity {
	t.Helper()
	api := p.API.Account("security")
	erased := api.Publish("a", `{"name":"gone"}`)
	if api.Do("DELETE", "/events/"+erased+"/data", "").Status == http.StatusNotFound {
		return nil
	}
	RunProgramOn(t, program, storage, "user", "add", "--email", secondFactorUser, "--role", "support", "--password-stdin").Want(t, 0)
	seed, codes := EnableSecondFactor(t, NewVisitor(t, p.URL).SignIn(secondFactorUser))
	RunProgramOn(t, program, storage, "rekey", "--new-data-key").Want(t, 0)
	return &releasedSecurity{Seed: seed, RecoveryCode: codes[0], Erased: erased}
}

func (r releasedSecurity) check(t *testing.T, p *Process) {
	t.Helper()
	for _, code := range []string{TOTPCode(t, r.Seed, 30*time.Second), r.RecoveryCode} {
		NewVisitor(t, p.URL).SignIn(secondFactorUser).Submit("/login/code", "code", code).Want(200, "Signed in as support")
	}
	p.API.In("security").Get("/events/"+r.Erased).Has("erased", "true")
}
