package console

import (
	"github.com/sealpost/sealpost/internal/terms"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

func searchShow(c *requestContext) (err error) {
	c.searched = c.accountOfSearch()
	// The filter bar stays while htmx replaces the results, and it has the zone of the account that was chosen before.
	if c.htmx() && !c.appending() && c.choseAccountZone() && c.query("zone") != "" && c.query("zone") != c.zone().String() {
		return c.redirect(inZone(*c.r.URL, c.zone()))
	}
	var failing []models.FoundWebhook
	if !views.Narrowed(c.r.URL.Query(), "in") && !c.appending() && c.caller.Can(models.ReadAll) {
		if failing, err = c.Store.Troubled(c.ctx, c.caller); err != nil {
			return err
		}
	}
	results, err := c.search()
	if err == nil && results.Count() == 0 && results.Next == "" && c.query("cursor") == "" && c.filters.OtherMatch == 0 && c.rewriteQuery() {
		results, err = c.search()
	}
	if c.appending() {
		return c.show(views.EventRows(views.EventsOf(results)), err)
	}
	return c.showFiltered(views.SearchPage(results, failing), err)
}

// accountOfSearch is the account that staff have narrowed a search to, or else the one that they came from.
func (c *requestContext) accountOfSearch() models.Account {
	switch {
	case c.query("in") != "":
		account, _ := c.Store.AccountNamed(c.ctx, c.caller, "in", c.query("in")) // the search reports the error
		return account
	case c.query("account") != "":
		return c.account()
	}
	return models.Account{}
}

// rewriteQuery rewrites a query that found nothing, if its meaning is obvious: it is an event type, or a sentence with one
// searchable value and perhaps a time. The page says so, and its links use the new query.
func (c *requestContext) rewriteQuery() (changed bool) {
	typed := c.query("q")
	query := c.r.URL.Query()
	if _, err := c.Store.EventType(c.ctx, c.caller, typed); err == nil && c.query("type") == "" {
		query.Set("type", typed)
		query.Del("q")
	} else if values := terms.Values(typed); len(values) == 1 {
		query.Set("q", values[0])
		setNamedPeriod(query, typed, c.Store.Now().Std().In(c.zone()))
	} else {
		return false
	}
	c.r = c.r.Clone(c.ctx)
	c.r.URL.RawQuery = query.Encode()
	c.filters.Typed = typed
	return true
}

// search runs the search in the URL.
func (c *requestContext) search() (models.Results, error) {
	filter, err := c.eventFilter()
	if err != nil {
		return models.Results{}, err
	}
	results, err := c.searchWith(filter)
	if err != nil {
		return results, err
	}
	return results, c.findEventOutsidePeriod(views.EventsOf(results), filter, func(f models.EventFilter) (models.Page[models.Event], error) {
		other, err := c.searchWith(f)
		return views.EventsOf(other), err
	})
}

// searchWith searches an owner's current account. For staff it searches the account in the parameter "in", or all
// accounts.
func (c *requestContext) searchWith(filter models.EventFilter) (models.Results, error) {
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
