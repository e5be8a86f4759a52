package console

import (
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func searchShow(c *call) (err error) {
	var troubled []models.FoundWebhook
	if c.query("q") == "" && c.caller.Can(models.ReadAll) {
		if troubled, err = c.Store.Troubled(c.ctx, c.caller); err != nil {
			return err
		}
	}
	results, err := c.search()
	if c.appending() {
		return c.show(views.EventRows(views.EventsOf(results)), err)
	}
	return c.showFiltered(views.SearchPage(results, troubled), err)
}

// search looks in an owner's account. For staff it looks in the one that they have picked, or in all.
func (c *call) search() (models.Results, error) {
	filter, err := c.eventFilter()
	if err != nil {
		return models.Results{}, err
	}
	if !c.caller.Can(models.ReadAll) {
		return c.tenant.Search(c.ctx, filter, c.query("cursor"))
	}
	if c.query("in") == "" {
		return c.Store.SearchAll(c.ctx, c.caller, filter, c.query("cursor"))
	}
	account, err := c.Store.AccountNamed(c.ctx, c.caller, "in", c.query("in"))
	if err != nil {
		return models.Results{}, err
	}
	picked, err := c.Store.Tenant(c.ctx, c.caller, account.Key)
	if err != nil {
		return models.Results{}, err
	}
	return picked.Search(c.ctx, filter, c.query("cursor"))
}
