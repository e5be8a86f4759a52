package console_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
)

func invite(t *testing.T, s *Server, email string, role models.Role) {
	t.Helper()
	_, err := s.Store.InviteUser(t.Context(), models.Operator("test"), models.UserInput{Email: email, Role: role})
	Must(t, err)
}

// addressClaim is one way for a provider to give an address.
type addressClaim struct {
	name string
	// claim holds the address, and verified is the JSON of email_verified.
	claim, verified string
}

func (a addressClaim) changes(address string) []string {
	return []string{"email", "", "email_verified", a.verified, a.claim, fmt.Sprintf("%q", address)}
}

// Someone claims an address, and then its owner comes. Whoever has the address is an admin, and the group gives only support.
func TestRuleOnlyAGroupOrAProvenAddressLetsSomeoneIn(t *testing.T) {
	t.Parallel()
	claims := []addressClaim{
		{"verified", "email", "true"},
		{"verified", "email", `"true"`},
		{"unverified", "email", "false"},
		{"unverified", "email", `"false"`},
		{"null", "email", "null"},
		{"not said", "email", ""},
		{"user name", "preferred_username", "true"},
		{"user name", "upn", "true"},
		{"missing", "nickname", "true"},
	}
	seeded.Run(t, 2, func(t *testing.T, r *rand.Rand) {
		for _, trust := range []bool{false, true} {
			provider := Quirks{UserInfo: fixedResponse(seeded.Pick(r, 401, 503), "")}.Start(t)
			s := Start(t, provider.Use, func(c *server.Config) { c.OIDCTrustAddresses = trust })
			for i, given := range claims {
				for _, holder := range []string{"nobody", "invited", "password", "linked"} {
					groups := seeded.Pick(r, `["support"]`, `["support"]`, `["others"]`, "")
					t.Run(fmt.Sprintf("trust %t, address %s, held by %s, groups %s", trust, given.name, holder, groups), func(t *testing.T) {
						claimAnAddress(t, s, provider, fmt.Sprint(holder, i), given, holder, groups)
					})
				}
			}
		}
	})
}

func claimAnAddress(t *testing.T, s *Server, provider *Provider, owner string, given addressClaim, holder, groups string) {
	address, claimant := owner+"@example.com", "claimant-of-"+owner
	signOn := func(subject string, changes ...string) Page {
		v := NewVisitor(t, s.URL)
		return v.Open(provider.Approve(v, subject, changes...))
	}
	switch holder {
	case "password":
		_, err := s.Store.AddUser(t.Context(), models.Operator("test"), models.UserInput{Email: address, Role: models.RoleAdmin}, Password)
		Must(t, err)
	case "invited":
		invite(t, s, address, models.RoleAdmin)
	case "linked":
		invite(t, s, address, models.RoleAdmin)
		signOn(owner).Want(200)
	}

	named, inGroup := given.name != "missing", groups == `["support"]`
	proven := given.name == "verified" || named && s.Config.OIDCTrustAddresses
	changes := append(given.changes(address), "groups", groups)
	page := signOn(claimant, changes...)
	getsAddress := proven && holder != "linked" && (inGroup || holder != "nobody")
	switch {
	case getsAddress && !inGroup:
		page.Want(200, "Signed in as admin")
	case getsAddress:
		page.Want(200, "Signed in as support").Lacks("(unverified")
	case named && !proven && inGroup:
		page.Want(200, "Signed in as support", address+" (unverified, ")
	default:
		page.Want(403)
	}
	if has := s.Count("SELECT count(*) FROM users WHERE email = ? AND sso_subject = ?", address, claimant) == 1; has != getsAddress {
		t.Fatalf("the claimant has the address's user: %t", has)
	}
	if getsAddress {
		signOn(owner, "groups", `["admins"]`).Want(403, "another identity")
		return
	}

	// The claim has not kept the owner out, and the owner's arrival gives the claimant nothing.
	if holder == "nobody" {
		invite(t, s, address, models.RoleAdmin)
	}
	signOn(owner).Want(200, "Signed in as admin").Lacks("(unverified")
	signOn(claimant, "email", fmt.Sprintf("%q", address), "groups", "[]").Want(403)
}

func TestALookalikeAddressIsNotTheUsers(t *testing.T) {
	s, _, signOn := setUpSSO(t)
	invite(t, s, "kim@example.com", models.RoleAdmin)
	for _, lookalike := range []string{`"\u212aim@example.com"`, `"k\u0130m@example.com"`} {
		_, page := signOn("eve", "email", lookalike)
		page.Want(403)
	}
	// Nor can a name hide its mark by turning the text around.
	_, page := signOn("eve", "email", "", "preferred_username", `"kim@example.com\u202e"`, "groups", `["support"]`)
	page.Want(403, "has not given an e-mail address")
}

func TestNoMailGoesToAnUnverifiedAddress(t *testing.T) {
	t.Parallel()
	provider, mailbox, operator := NewProvider(t), NewMailbox(t, 0), models.Operator("test")
	s := Start(t, provider.Use, mailbox.Use)
	v := NewVisitor(t, s.URL)
	v.Open(provider.Approve(v, "eve", "email", `"ada@example.com"`, "email_verified", "false", "groups", `["support"]`)).Want(200)
	users, err := s.Store.Users(t.Context(), operator, "unverified", models.PageRequest{})
	Must(t, err)
	eve := users.Items[0]
	Must(t, s.Store.UpdateUser(t.Context(), operator, eve.UID, models.UserInput{Role: models.RoleSupport}))
	for _, typed := range []string{eve.Email, "ada@example.com"} {
		NewVisitor(t, s.URL).Submit("/forgot", "email", typed).Want(200)
	}
	admin := NewVisitor(t, s.URL)
	admin.Open(provider.Approve(admin, "root", "groups", `["admins"]`)).Want(200)
	admin.Submit("/admin/users/"+eve.UID+"/link").Want(200, "Pass this link on")
	invite(t, s, "ada@example.com", models.RoleAdmin)
	Contains(t, mailbox.Exactly(1)[0], "invited")
}

func TestUnknownGroupsNeitherGrantNorDemote(t *testing.T) {
	t.Parallel()
	provider := Quirks{UserInfo: fixedResponse(500, "")}.Start(t)
	s := Start(t, provider.Use)
	invite(t, s, "ada@example.com", models.RoleSupport)
	first := NewVisitor(t, s.URL)
	first.Open(provider.Approve(first, "ada", "groups", `["admins"]`)).Want(200, "Signed in as admin")
	for change := range slices.Chunk([]string{"groups", "", "groups", "null", "hasgroups", "true"}, 2) {
		v := NewVisitor(t, s.URL)
		v.Open(provider.Approve(v, "ada", change...)).Want(403, "has not said which groups")
		wantSignedOut(t, v)
		first.Open("/admin/users").Want(200)
	}
	v := NewVisitor(t, s.URL)
	v.Open(provider.Approve(v, "ada", "groups", "[]")).Want(200, "Signed in as support")
	first.Open("/admin/users").Want(403)
}
