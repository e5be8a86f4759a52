package console

import (
	"net/http"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/models"
)

// Each visit has its own cookie, which holds its secret. The cookie outlives the visit, so that an ended visit can still
// redirect to the platform.
const (
	visitCookie = "sealpost_visit_"
	embedCookie = "sealpost_embed_"
	// probeCookie tests whether an iframe can store cookies.
	probeCookie = "sealpost_frame"
	// maxVisitCookies keeps a request's headers well below the limits of proxies.
	maxVisitCookies = 24
)

func (c *requestContext) visitCookies() []*http.Cookie {
	all := slices.DeleteFunc(c.r.Cookies(), func(cookie *http.Cookie) bool {
		return !strings.HasPrefix(cookie.Name, visitCookie) && !strings.HasPrefix(cookie.Name, embedCookie)
	})
	// Visits that start at the same moment can exceed the limit together. Browsers send the oldest cookies first.
	return all[max(0, len(all)-2*maxVisitCookies):]
}

// cookieSecrets returns the secrets of the browser's own visits. A secret in the URL may have been copied from someone
// else.
func (c *requestContext) cookieSecrets() (secrets []string) {
	for _, cookie := range c.visitCookies() {
		secrets = append(secrets, cookie.Value)
	}
	return secrets
}

// setVisitCookie removes the cookie if the value is empty.
func (c *requestContext) setVisitCookie(name, value string) {
	cookie := &http.Cookie{
		Name:     name,
		Value:    value,
		Path:     c.cookies.Options.Path,
		MaxAge:   int(models.VisitRetention.Seconds()),
		HttpOnly: true,
		Secure:   c.overHTTPS(),
		SameSite: http.SameSiteLaxMode,
	}
	if !strings.HasPrefix(name, visitCookie) {
		// Browsers that block third-party cookies still accept partitioned ones.
		cookie.Partitioned = true
		cookie.SameSite = http.SameSiteNoneMode
		cookie.Secure = true
	}
	if value == "" {
		cookie.MaxAge = -1
	}
	http.SetCookie(c.w, cookie)
}

// saveVisitCookie sets a visit's cookie, and deletes the oldest ones beyond maxVisitCookies.
func (c *requestContext) saveVisitCookie(visit models.Visit, secret string) {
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

// endVisits ends every visit that the browser has a cookie for.
func (c *requestContext) endVisits() error {
	for _, cookie := range c.visitCookies() {
		if err := c.Store.SignOut(c.ctx, cookie.Value); err != nil {
			return err
		}
		c.setVisitCookie(cookie.Name, "")
	}
	return nil
}
