package console

import (
	"strconv"
	"strings"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func accountList(c *requestContext) error {
	if !c.wantsFragment("choices") {
		return c.showAccounts(views.AccountForm{}, nil)
	}
	found, err := c.Store.Accounts(c.ctx, c.caller, c.query("q"), models.PageRequest{})
	choices := views.Choices{Accounts: found.Items, More: found.Next != ""}
	return c.show(views.AccountChoices(choices, localPath(c.query("section"))), err)
}

// accountChoices lists the accounts for the account switcher. It ignores errors, because the page works without them.
func (c *requestContext) accountChoices() views.Choices {
	accounts, more, err := c.Store.AccountChoices(c.ctx, c.caller)
	return views.Choices{Accounts: accounts, More: more || err != nil}
}

func (c *requestContext) showAccounts(form views.AccountForm, formErr error) error {
	accounts, err := c.Store.Accounts(c.ctx, c.caller, c.query("q"), c.pageRequest())
	if err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		form.Problem = p
		return views.AccountsPage(accounts, form)
	})
}

func (c *requestContext) postedAccount(key string) views.AccountForm {
	form := readForm[views.AccountForm](c)
	form.Key = key
	return form
}

func (c *requestContext) putAccount(form views.AccountForm, before models.Account) error {
	in, err := c.checkAccount(form)
	if err != nil {
		return err
	}
	in.Before = &before
	_, err = c.Store.PutAccount(c.ctx, c.caller, form.Key, in)
	return err
}

func (c *requestContext) checkAccount(form views.AccountForm) (models.AccountInput, error) {
	number, err := optionalNumber[int64]("number", form.Number)
	metadata, metadataErr := parseMetadata(form.Metadata)
	limit, limitErr := optionalNumber[int]("max_webhooks", form.MaxWebhooks)
	in := models.AccountInput{
		Name:        form.Name,
		Number:      number,
		Alias:       models.Given(form.Alias),
		Metadata:    nullable(metadata),
		TimeZone:    models.Given(form.TimeZone),
		MaxWebhooks: nullable(limit),
	}
	return in, models.JoinProblems(c.Store.CheckAccount(form.Key, in), err, metadataErr, limitErr)
}

func accountAdd(c *requestContext) error {
	form := c.postedAccount(strings.TrimSpace(c.field("key")))
	if _, err := c.Store.Tenant(c.ctx, c.caller, form.Key); err == nil {
		_, others := c.checkAccount(form)
		return c.showAccounts(form, models.JoinProblems(models.InvalidField("account", "there is already an account with this key"), others))
	}
	if err := c.putAccount(form, models.Account{}); err != nil {
		return c.showAccounts(form, err)
	}
	return c.redirectWithMessage(views.In(form.Key, "/overview"), "The account was added.")
}

func accountFormOf(a models.Account) views.AccountForm {
	return views.AccountForm{
		Key:         a.Key,
		Name:        a.Name,
		Number:      strconv.FormatInt(a.Number, 10),
		Alias:       a.Alias,
		Metadata:    jsontext.Metadata(a.Metadata()),
		TimeZone:    a.TimeZone,
		MaxWebhooks: a.OwnWebhookLimit(),
	}
}

func accountEdit(c *requestContext) (formErr error) {
	a := c.tenant.Account
	form := accountFormOf(a)
	recordOriginal(c, form)
	if c.posted() {
		form = c.postedAccount(a.Key)
		if formErr = merge(c, &form, accountFormOf(a)); formErr == nil {
			formErr = c.putAccount(form, a)
		}
		if formErr == nil {
			return c.redirectWithMessage(c.accountPath("/accounts"), "The changes were saved.")
		}
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		form.Problem = p
		return views.AccountPage(form)
	})
}

func accountDelete(c *requestContext) error {
	a := c.tenant.Account
	page := views.Confirmation{
		Title:         "Delete " + a.Name + "?",
		Button:        "Delete account",
		Back:          c.accountPath("/accounts/edit"),
		TypeToConfirm: a.Key,
		Consequence: "Its webhooks, keys, certificates, audit log and whole history go with it, " +
			"as do samples that were made of that history, and owners who have no other account. This cannot be undone.",
	}
	return c.confirm(page, func() error {
		if strings.TrimSpace(c.field("confirm")) != a.Key {
			return models.InvalidField("confirm", "that is not the account's key")
		}
		if err := c.tenant.Delete(c.ctx); err != nil {
			return err
		}
		return c.redirectWithMessage("/accounts", "The account was deleted.")
	})
}

func accountPortalLink(c *requestContext) error {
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
		return c.redirectWithSecret(c.accountPath("/accounts/edit"), "This link signs its holder in to the account. It works once, for 15 minutes.", link.URL)
	}
	return c.showForm(err, func(p views.Problem) templ.Component {
		form := accountFormOf(c.tenant.Account)
		recordOriginal(c, form)
		form.Portal = in
		form.PortalProblem = p
		return views.AccountPage(form)
	})
}
