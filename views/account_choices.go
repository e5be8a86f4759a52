package views

import (
	"slices"
	"strings"

	"github.com/sealpost/sealpost/models"
)

// Choices are the accounts that a page offers to pick from.
type Choices struct {
	Accounts []models.Account
	// More means that there are too many to list, so the user must search for the others.
	More bool
}

// label is the account's name, with its key if another has the same name.
func (c Choices) label(a models.Account) string {
	sameName := func(b models.Account) bool { return b.ID != a.ID && strings.EqualFold(a.Name, b.Name) }
	if slices.ContainsFunc(c.Accounts, sameName) {
		return a.Name + " (" + a.Key + ")"
	}
	return a.Name
}

func (c Choices) options() (all []option) {
	for _, a := range c.Accounts {
		all = append(all, option{a.Key, c.label(a)})
	}
	return all
}
