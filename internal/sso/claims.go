package sso

import (
	"cmp"
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// Person holds the claims that the provider makes about a user.
type Person struct {
	Issuer, Subject string
	// Email is the email claim, or else the user name, which is never verified and need not be an address.
	Email         string
	EmailVerified bool
	Groups        []string
	// GroupsUnknown means that the provider has failed to give the groups, as opposed to giving none.
	GroupsUnknown bool
	// Warning is for the log. It says why claims may be missing.
	Warning string
	// Claims lists the names of all claims that the provider sent.
	Claims []string
}

type claims map[string]json.RawMessage

// get takes a claim's whole name, which may be a URL, or else a path such as realm_access.roles.
func (c claims) get(name string) gjson.Result {
	if raw, found := c[name]; found {
		return gjson.ParseBytes(raw)
	}
	outer, inner, _ := strings.Cut(name, ".")
	return gjson.GetBytes(c[outer], inner)
}

// has counts null as missing.
func (c claims) has(name string) bool { return c.get(name).Type != gjson.Null }

func (c claims) subject() string { return c.get("sub").Str }

func (c claims) lacksGroups(groupsClaim string) bool { return groupsClaim != "" && !c.has(groupsClaim) }

func (c claims) incomplete(groupsClaim string) bool {
	return !c.has("email") || !c.has("email_verified") || c.lacksGroups(groupsClaim)
}

// groupOverage reports whether Entra has sent a pointer to its Graph API in place of the groups.
func (c claims) groupOverage(groupsClaim string) bool {
	pointer := c.get("_claim_names").Map()[groupsClaim].Exists() || groupsClaim == "groups" && c.get("hasgroups").Bool()
	return pointer && c.lacksGroups(groupsClaim)
}

// filledFrom returns c with its missing claims taken from more. A verification claim is kept only from a source that has
// the same e-mail address.
func (c claims) filledFrom(more claims) claims {
	all := claims{}
	email := cmp.Or(c.get("email").Str, more.get("email").Str)
	for _, source := range []claims{more, c} {
		sameAddress := source.get("email").Str == email
		for name, value := range source {
			aboutAddress := name == "email" || name == "email_verified" || name == "xms_edov"
			if source.has(name) && (sameAddress || !aboutAddress) {
				all[name] = value
			}
		}
	}
	return all
}

// emailVerified takes the string "true" as well. Entra never sends email_verified, but can be told to send
// xms_edov: "email domain owner verified".
func (c claims) emailVerified() bool {
	verified := c.get("email_verified").String() == "true"
	if !c.has("email_verified") {
		verified = slices.Contains([]string{"true", "1"}, c.get("xms_edov").String())
	}
	return verified && c.get("email").Str != ""
}

// groups reads a list, a single name, or Zitadel's object, which maps each role to an object of organizations.
func (c claims) groups(groupsClaim string) (names []string) {
	claim := c.get(groupsClaim)
	if !claim.IsObject() {
		for _, group := range claim.Array() {
			names = append(names, group.String())
		}
		return names
	}
	for role, organizations := range claim.ForEach {
		if organizations.IsObject() {
			names = append(names, role.Str)
		}
	}
	return names
}

func (c claims) person(issuer, subject, groupsClaim string) Person {
	p := Person{
		Issuer:        issuer,
		Subject:       subject,
		Email:         cmp.Or(c.get("email").Str, c.get("preferred_username").Str, c.get("upn").Str, c.get("unique_name").Str),
		EmailVerified: c.emailVerified(),
		Claims:        slices.Sorted(maps.Keys(c)),
	}
	if groupsClaim != "" {
		p.Groups = c.groups(groupsClaim)
	}
	return p
}
