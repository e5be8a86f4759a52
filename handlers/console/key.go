package console

import (
	"context"
	"slices"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

// keyring manages either an account's API keys or the installation's.
type keyring interface {
	Keys(context.Context, models.PageRequest) (models.Page[models.APIKey], error)
	CreateKey(context.Context, models.KeyInput) (models.NewKey, error)
	RevokeKey(context.Context, string) error
}

func (c *requestContext) keyring() keyring {
	if c.underAdmin() {
		return c.Store.GlobalKeys(c.caller)
	}
	return c.tenant
}

func keyList(c *requestContext) error {
	in := models.KeyInput{Name: c.field("name"), Role: models.Role(c.field("role")), Prefix: c.field("prefix")}
	days, formErr := optionalNumber[int]("expires_in", c.field("expires_in"))
	if days != nil {
		in.ExpiresAt = c.Store.Now().Std().AddDate(0, 0, *days)
	}
	if c.posted() && formErr == nil {
		var key models.NewKey
		key, formErr = c.keyring().CreateKey(c.ctx, in)
		if formErr == nil {
			return c.redirectWithSecret(c.accountPath(c.r.URL.Path), "The key was created.", key.Key)
		}
	}
	keys, err := c.keyring().Keys(c.ctx, c.pageRequest())
	if err != nil {
		return err
	}
	return c.showForm(formErr, func(p views.Problem) templ.Component {
		return views.KeysPage(views.Keys{Global: c.underAdmin(), Page: keys, Input: in, ExpiresIn: c.field("expires_in"), Problem: p})
	})
}

func keyRevoke(c *requestContext) error {
	back := c.accountPath("/keys")
	if c.underAdmin() {
		back = c.accountPath("/admin/keys")
	}
	if !c.posted() {
		key, err := c.findKey(c.r.PathValue("key"))
		if err != nil {
			return err
		}
		consequence := "Whatever uses it will be refused from now on, and the portal visits that it started end. This cannot be undone."
		if key.Provisioned {
			consequence += " It stays revoked after a restart; for another, give --admin-key a new value."
		}
		return c.show(views.ConfirmPage(views.Confirmation{
			Title:       "Revoke the key “" + key.Name + "”?",
			Consequence: consequence,
			Button:      "Revoke key",
			Back:        back,
		}), nil)
	}
	if err := c.keyring().RevokeKey(c.ctx, c.r.PathValue("key")); err != nil {
		return err
	}
	return c.redirectWithMessage(back, "The key was revoked.")
}

func (c *requestContext) findKey(id string) (models.APIKey, error) {
	request := models.PageRequest{Limit: models.MaxPageSize}
	for {
		page, err := c.keyring().Keys(c.ctx, request)
		if err != nil {
			return models.APIKey{}, err
		}
		if i := slices.IndexFunc(page.Items, func(key models.APIKey) bool { return key.UID == id }); i >= 0 {
			return page.Items[i], nil
		}
		if page.Next == "" {
			return models.APIKey{}, models.Errorf(models.NotFound, "this key does not exist, or has been revoked")
		}
		request.Cursor = page.Next
	}
}
