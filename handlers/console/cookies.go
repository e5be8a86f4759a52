package console

import (
	"github.com/gorilla/sessions"

	"github.com/sealpost/sealpost/views"
)

// Both cookies are signed and encrypted. The session's holds only the name of a record in the
// database, so that signing out really ends it. The flash's carries a message across one redirect.
const (
	sessionCookie = "sealpost_session"
	flashCookie   = "sealpost_flash"
	flashLife     = 60 // seconds
)

// cookie returns an empty session for a cookie that is missing or not ours.
func (c *call) cookie(name string) *sessions.Session {
	session, _ := c.cookies.New(c.r, name)
	if c.r.TLS != nil || c.r.Header.Get("X-Forwarded-Proto") == "https" {
		session.Options.Secure = true
	}
	return session
}

func (c *call) session() string {
	token, _ := c.cookie(sessionCookie).Values["token"].(string)
	return token
}

// switchSession replaces the browser's session, which is ended, with a new one or with none.
func (c *call) switchSession(token, next string) error {
	if old := c.session(); old != "" {
		if err := c.Store.SignOut(c.ctx, old); err != nil {
			return err
		}
	}
	cookie := c.cookie(sessionCookie)
	cookie.Values["token"] = token
	if token == "" {
		cookie.Options.MaxAge = -1
	}
	if err := cookie.Save(c.r, c.w); err != nil {
		return err
	}
	return c.redirect(next)
}

func (c *call) setFlash(flash views.Flash) error {
	cookie := c.cookie(flashCookie)
	cookie.Values["message"] = flash.Message
	cookie.Values["secret"] = flash.Secret
	cookie.Values["refused"] = flash.Refused
	cookie.Options.MaxAge = flashLife
	return cookie.Save(c.r, c.w)
}

// reveal ends a form like done, and also shows a secret, once. Going through a redirect means that a
// reload neither shows it again nor repeats the form.
func (c *call) reveal(to, message, secret string) error {
	return c.redirectWith(to, views.Flash{Message: message, Secret: secret})
}

func (c *call) redirectWith(to string, flash views.Flash) error {
	if err := c.setFlash(flash); err != nil {
		return err
	}
	return c.redirect(to)
}

func (c *call) takeFlash() (flash views.Flash) {
	cookie := c.cookie(flashCookie)
	if cookie.IsNew {
		return flash
	}
	flash.Message, _ = cookie.Values["message"].(string)
	flash.Refused, _ = cookie.Values["refused"].(bool)
	if c.caller.Role != "" {
		flash.Secret, _ = cookie.Values["secret"].(string)
	}
	clear(cookie.Values)
	cookie.Options.MaxAge = -1
	_ = cookie.Save(c.r, c.w) // an empty cookie always encodes
	return flash
}
