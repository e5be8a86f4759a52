package console

import (
	"strconv"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func accountList(c *call) error {
	if !c.wants("choices") {
		return c.showAccounts(views.AccountForm{}, nil)
	}
	found, err := c.Store.Accounts(c.ctx, c.caller, c.query("q"), models.PageRequest{})
	choices := views.Choices{Accounts: found.Items, More: found.Next != ""}
	return c.show(views.AccountChoices(choices, localPath(c.query("section"))), err)
}

// accountChoices lists the accounts for the account switcher. It ignores errors, because the page works without them.
func (c *call) accountChoices() views.Choices {
	accounts, more, err := c.Store.AccountChoices(c.ctx, c.caller)
	return views.Choices{Accounts: accounts, More: more || err != nil}
}

func (c *call) showAccounts(form views.AccountForm, refusal error) error {
	accounts, err := c.Store.Accounts(c.ctx, c.caller, c.query("q"), c.page())
	if err != nil {
		return err
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		form.Problem = p
		return views.AccountsPage(accounts, form)
	})
}

func (c *call) typedAccount(key string) views.AccountForm {
	return views.AccountForm{Key: key, Name: c.field("name"), Number: c.field("number"), Alias: c.field("uid"), Metadata: c.field("metadata")}
}

func (c *call) putAccount(form views.AccountForm, before models.Account) error {
	in, err := c.checkAccount(form)
	if err != nil {
		return err
	}
	in.Before = &before
	_, err = c.Store.PutAccount(c.ctx, c.caller, form.Key, in)
	return err
}

func (c *call) checkAccount(form views.AccountForm) (models.AccountInput, error) {
	number, err := optionalNumber[int64]("number", form.Number)
	metadata, metadataErr := parseMetadata(form.Metadata)
	in := models.AccountInput{Name: form.Name, Number: number, Alias: models.Given(form.Alias)}
	in.Metadata.Set = true
	in.Metadata.Value = metadata
	return in, models.JoinProblems(c.Store.CheckAccount(form.Key, in), err, metadataErr)
}

func accountAdd(c *call) error {
	form := c.typedAccount(strings.TrimSpace(c.field("key")))
	if _, err := c.Store.Tenant(c.ctx, c.caller, form.Key); err == nil {
		_, others := c.checkAccount(form)
		return c.showAccounts(form, models.JoinProblems(models.InvalidField("account", "there is already an account with this key"), others))
	}
	if err := c.putAccount(form, models.Account{}); err != nil {
		return c.showAccounts(form, err)
	}
	return c.done(views.In(form.Key, "/overview"), "The account was added.")
}

func formOfAccount(a models.Account) views.AccountForm {
	return views.AccountForm{
		Key:      a.Key,
		Name:     a.Name,
		Number:   strconv.FormatInt(a.Number, 10),
		Alias:    a.Alias,
		Metadata: formatMetadata(a.Metadata()),
	}
}

func accountEdit(c *call) (refusal error) {
	a := c.tenant.Account
	form := formOfAccount(a)
	drawFrom(c, form)
	if c.posted() {
		form = c.typedAccount(a.Key)
		if refusal = merge(c, &form, formOfAccount(a)); refusal == nil {
			refusal = c.putAccount(form, a)
		}
		if refusal == nil {
			return c.done(c.in("/accounts"), "The changes were saved.")
		}
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		form.Problem = p
		return views.AccountPage(form)
	})
}

func accountDelete(c *call) (refusal error) {
	a := c.tenant.Account
	if c.posted() {
		refusal = c.deleteIfConfirmed()
		if refusal == nil {
			return c.done("/accounts", "The account was deleted.")
		}
	}
	return c.showForm(refusal, func(p views.Problem) templ.Component {
		return views.ConfirmPage(views.Confirmation{
			Title:         "Delete " + a.Name + "?",
			Button:        "Delete account",
			Back:          c.in("/accounts/edit"),
			TypeToConfirm: a.Key,
			Problem:       p,
			Consequence: "Its webhooks, keys, certificates, audit log and whole history go with it, " +
				"as do samples that were made of that history, and owners who have no other account. This cannot be undone.",
		})
	})
}

func (c *call) deleteIfConfirmed() error {
	if strings.TrimSpace(c.field("confirm")) != c.tenant.Account.Key {
		return models.InvalidField("confirm", "that is not the account's key")
	}
	return c.tenant.Delete(c.ctx)
}

func accountPortalLink(c *call) error {
	in := models.PortalInput{
		Visitor:   c.field("visitor"),
		ReturnURL: c.field("return_url"),
		Page:      c.field("page"),
		Theme:     models.Theme(c.field("theme")),
		ReadOnly:  c.field("read_only") != "",
		Embed:     c.field("embed") != "",
	}
	link, err := c.tenant.PortalLinkWith(c.ctx, in)
	if err == nil {
		return c.reveal(c.in("/accounts/edit"), "This link signs its holder in to the account. It works once, for 15 minutes.", link.URL)
	}
	return c.showForm(err, func(p views.Problem) templ.Component {
		form := formOfAccount(c.tenant.Account)
		drawFrom(c, form)
		form.Portal = in
		form.PortalProblem = p
		return views.AccountPage(form)
	})
}
