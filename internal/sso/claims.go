package sso

import (
	"encoding/json"
	"maps"
	"strings"

	"github.com/tidwall/gjson"
)

// Person is what the provider says of someone.
type Person struct {
	Issuer, Subject string
	Email           string
	EmailVerified   bool
	Groups          []string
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

func (c claims) incomplete(groupsClaim string) bool {
	return !c.get("email").Exists() || !c.get("email_verified").Exists() || groupsClaim != "" && !c.get(groupsClaim).Exists()
}

// filledFrom adds the claims that are missing. Whether an address is verified counts only for that address.
func (c claims) filledFrom(more claims) claims {
	all := claims{}
	maps.Copy(all, more)
	maps.Copy(all, c)
	if email := c.get("email"); !email.Exists() {
		all["email_verified"] = more["email_verified"]
	} else if email.Str != more.get("email").Str {
		all["email_verified"] = c["email_verified"]
	}
	return all
}

// person takes the string "true" as well, and one group that is not in a list.
func (c claims) person(issuer, subject, groupsClaim string) Person {
	p := Person{Issuer: issuer, Subject: subject, Email: c.get("email").Str, EmailVerified: c.get("email_verified").String() == "true"}
	if groupsClaim != "" {
		for _, group := range c.get(groupsClaim).Array() {
			p.Groups = append(p.Groups, group.String())
		}
	}
	return p
}
