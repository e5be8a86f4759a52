package console

import (
	"net/http"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/models"
)

// Each visit has a cookie of its own, named after it, that holds its secret. It outlasts the visit, so
// that any address can still lead back to the platform.
const (
	visitCookie = "sealpost_visit_"
	embedCookie = "sealpost_embed_"
	// probeCookie shows whether a frame gets cookies.
	probeCookie = "sealpost_frame"
	// maxVisitCookies keeps a request's headers well within what proxies take.
	maxVisitCookies = 24
)

func (c *call) visitCookies() []*http.Cookie {
	all := slices.DeleteFunc(c.r.Cookies(), func(cookie *http.Cookie) bool {
		return !strings.HasPrefix(cookie.Name, visitCookie) && !strings.HasPrefix(cookie.Name, embedCookie)
	})
	// Visits that begin at the same moment can pass the limit together. Browsers send the oldest first.
	return all[max(0, len(all)-2*maxVisitCookies):]
}

// cookieSecrets are those of the browser's own visits. One in the address may be someone else's, from a ticket.
func (c *call) cookieSecrets() (secrets []string) {
	for _, cookie := range c.visitCookies() {
		secrets = append(secrets, cookie.Value)
	}
	return secrets
}

// setVisitCookie removes the cookie if the value is empty.
func (c *call) setVisitCookie(name, value string) {
	cookie := &http.Cookie{
		Name:     name,
		Value:    value,
		Path:     c.cookies.Options.Path,
		MaxAge:   int(models.VisitMemory.Seconds()),
		HttpOnly: true,
		Secure:   c.overHTTPS(),
		SameSite: http.SameSiteLaxMode,
	}
	if !strings.HasPrefix(name, visitCookie) {
		// Browsers that block third-party cookies keep these, apart for each site that has the frame.
		cookie.Partitioned = true
		cookie.SameSite = http.SameSiteNoneMode
		cookie.Secure = true
	}
	if value == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(c.w, cookie)
}

// keepVisit gives the browser a visit's secret, in place of its oldest if it has many.
func (c *call) keepVisit(visit models.Visit, secret string) {
	held := c.visitCookies()
	for _, old := range held[:max(0, len(held)+1-maxVisitCookies)] {
		c.setVisitCookie(old.Name, "")
	}
	if visit.Embed {
		c.setVisitCookie(embedCookie+visit.UID, secret)
	} else {
		c.setVisitCookie(visitCookie+visit.UID, secret)
	}
}

// endVisits ends all of the browser's.
func (c *call) endVisits() error {
	for _, cookie := range c.visitCookies() {
		if err := c.Store.SignOut(c.ctx, cookie.Value); err != nil {
			return err
		}
		c.setVisitCookie(cookie.Name, "")
	}
	return nil
}
