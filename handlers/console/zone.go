package console

import (
	"cmp"
	"net/url"
	"time"

	"github.com/sealpost/sealpost/internal/timetext"
	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/views"
)

const (
	// zoneCookie is set by the console's script, to the browser's time zone.
	zoneCookie = "sealpost_zone"
	// accountZoneCookie is set while a member of staff has chosen to see each account in its own time zone.
	accountZoneCookie = "sealpost_account_zone"
)

// zone returns the time zone in which the page shows and reads times. That is the browser's, unless staff have chosen the
// account's. An account's own people get its zone while the browser's is unknown, as on their first page. Otherwise it is UTC.
func (c *requestContext) zone() *time.Location {
	own := c.browserZone()
	switch {
	case !c.caller.Can(models.ReadAll):
		return cmp.Or(own, zoneOf(c.account()), time.UTC)
	case c.choseAccountZone():
		return cmp.Or(zoneOf(c.shownAccount()), own, time.UTC)
	}
	return cmp.Or(own, time.UTC)
}

// browserZone is nil without JavaScript.
func (c *requestContext) browserZone() *time.Location {
	cookie, err := c.r.Cookie(zoneCookie)
	if err != nil {
		return nil
	}
	zone, _ := timetext.Zone(cookie.Value) // the browser may know a zone that the server does not
	return zone
}

// zoneOf is nil for an account without a time zone.
func zoneOf(a models.Account) *time.Location {
	zone, _ := timetext.Zone(a.TimeZone)
	return zone
}

// shownAccount is the one account that the page is about, or the zero value. The navigation's account does not count.
func (c *requestContext) shownAccount() models.Account {
	if c.acrossAccounts {
		return c.searched
	}
	return c.account()
}

func (c *requestContext) choseAccountZone() bool {
	_, err := c.r.Cookie(accountZoneCookie)
	return err == nil
}

// zoneChoice returns the zero value unless staff have two zones to choose between. The response to a form offers none,
// because it has no address to return to.
func (c *requestContext) zoneChoice() views.ZoneChoice {
	if !c.caller.Can(models.ReadAll) || c.posted() {
		return views.ZoneChoice{}
	}
	account := c.shownAccount()
	own := cmp.Or(c.browserZone(), time.UTC).String()
	if account.TimeZone == "" || account.TimeZone == own {
		return views.ZoneChoice{}
	}
	return views.ZoneChoice{AccountName: account.Name, AccountZone: account.TimeZone, OwnZone: own}
}

// zoneChoose switches between the two zones, and returns to the page. Its time filter keeps its words, such as
// "yesterday" or "14:00", which are from then on read in the other zone.
func zoneChoose(c *requestContext) error {
	zone, err := timetext.Zone(c.field("zone"))
	if err != nil {
		return models.InvalidField("zone", "%s", err)
	}
	next, err := url.Parse(localPath(c.field("next")))
	if err != nil {
		return models.InvalidField("next", "this is not the address of a page")
	}
	cookie := c.cookie(accountZoneCookie)
	if c.field("whose") != "account" {
		c.dropCookie(cookie)
	} else if err := cookie.Save(c.r, c.w); err != nil {
		return err
	}
	return c.redirect(inZone(*next, zone))
}

// inZone returns a page's path and query, with its time filter in another zone.
func inZone(page url.URL, zone *time.Location) string {
	if query := page.Query(); query.Has("zone") || query.Get("range") != "" {
		query.Set("zone", zone.String())
		query.Del("cursor")
		page.RawQuery = query.Encode()
	}
	return page.RequestURI()
}
