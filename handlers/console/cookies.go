package console

import (
	"net/url"

	"github.com/gorilla/sessions"

	"github.com/sealpost/sealpost/models"
)

// sessionCookie is signed and encrypted. It holds only the token of a session in the database, so that signing out
// invalidates it.
const sessionCookie = "sealpost_session"

// cookie returns an empty session if the cookie is missing or invalid.
func (c *requestContext) cookie(name string) *sessions.Session {
	session, _ := c.cookies.New(c.r, name)
	session.Options.Secure = c.overHTTPS()
	return session
}

func (c *requestContext) dropCookie(cookie *sessions.Session) {
	clear(cookie.Values)
	cookie.Options.MaxAge = -1
	_ = cookie.Save(c.r, c.w) // an empty cookie always encodes
}

func (c *requestContext) overHTTPS() bool {
	return c.cookies.Options.Secure || c.r.TLS != nil || c.r.Header.Get("X-Forwarded-Proto") == "https"
}

func (c *requestContext) session() string {
	token, _ := c.cookie(sessionCookie).Values["token"].(string)
	return token
}

// switchSession ends the browser's current session, stores the new token (empty to sign out) and redirects to next.
func (c *requestContext) switchSession(token, next string) error {
	if old := c.session(); old != "" {
		if err := c.Store.SignOut(c.ctx, old); err != nil {
			return err
		}
	}
	if err := c.setSessionCookie(token); err != nil {
		return err
	}
	if err := c.Store.AttachVisits(c.ctx, token, c.cookieSecrets()); err != nil {
		return err
	}
	awaitsCode, err := c.Store.AwaitsCode(c.ctx, token)
	if err != nil {
		return err
	}
	if awaitsCode {
		next = "/login/code?next=" + url.QueryEscape(next)
	}
	return c.redirect(next)
}

// setSessionCookie stores the token in the session cookie. An empty token deletes the cookie.
func (c *requestContext) setSessionCookie(token string) error {
	cookie := c.cookie(sessionCookie)
	cookie.Values["token"] = token
	if token == "" {
		cookie.Options.MaxAge = -1
	}
	return cookie.Save(c.r, c.w)
}

// forgetEndedSession deletes the cookie of an ended session. Otherwise a former user who returns as a portal visitor would
// be asked for a password.
func (c *requestContext) forgetEndedSession() error {
	session := c.session()
	if session == "" {
		return nil
	}
	_, err := c.Store.CallerOfSession(c.ctx, session)
	if models.Is(err, models.Unauthorized) {
		return c.setSessionCookie("")
	}
	return err
}
