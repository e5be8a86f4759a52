package console

import (
	"crypto/subtle"
	"encoding/hex"
	"errors"
	"net/http"
	"net/url"
	"path"
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/sso"
	"github.com/sealpost/sealpost/models"
)

// SSO is single sign-on.
type SSO struct {
	Provider *sso.Provider
	// A member of both groups is an admin. An empty name is no group.
	AdminGroup, SupportGroup string
	// TrustAddresses makes every address from the provider count as verified.
	TrustAddresses bool
}

// SSOCallback is the path that the provider redirects back to.
const SSOCallback = "/login/sso/callback"

func (s *SSO) roleOf(groups []string) models.Role {
	switch {
	case s.AdminGroup != "" && slices.Contains(groups, s.AdminGroup):
		return models.RoleAdmin
	case s.SupportGroup != "" && slices.Contains(groups, s.SupportGroup):
		return models.RoleSupport
	}
	return ""
}

var errNoSSO = models.Errorf(models.NotFound, "single sign-on is not set up here")

// attemptCookie is named after the state, so that sign-ins in several tabs do not disturb each other.
func attemptCookie(state string) string {
	return "sealpost_sso_" + hex.EncodeToString(ids.Hash(state)[:4])
}

func ssoBegin(c *requestContext) error {
	if c.SSO == nil {
		return errNoSSO
	}
	address, attempt, err := c.SSO.Provider.Begin(c.ctx)
	if err != nil {
		return c.showSignIn(c.query("next"), c.providerFailed(err))
	}
	return c.sendToProvider(address, attempt, c.query("next"))
}

func (c *requestContext) sendToProvider(address string, attempt sso.Attempt, next string) error {
	cookie := c.cookie(attemptCookie(attempt.State))
	cookie.Values["state"] = attempt.State
	cookie.Values["nonce"] = attempt.Nonce
	cookie.Values["verifier"] = attempt.Verifier
	cookie.Values["optional_scopes"] = attempt.OptionalScopes
	cookie.Values["until"] = c.Store.Now().Add(models.SSOTimeout).Std().Unix()
	const maxNext = 1000 // the cookie must fit
	if len(next) <= maxNext {
		cookie.Values["next"] = next
	}
	cookie.Options.MaxAge = int(models.SSOTimeout.Seconds())
	if err := cookie.Save(c.r, c.w); err != nil {
		return err
	}
	return c.redirectTo(address)
}

// takeAttempt returns the sign-in attempt for the URL's state, if this browser began it, and deletes its cookie.
func (c *requestContext) takeAttempt() (a sso.Attempt, next string, err error) {
	cookie := c.cookie(attemptCookie(c.query("state")))
	a.State, _ = cookie.Values["state"].(string)
	a.Nonce, _ = cookie.Values["nonce"].(string)
	a.Verifier, _ = cookie.Values["verifier"].(string)
	a.OptionalScopes, _ = cookie.Values["optional_scopes"].(int)
	next, _ = cookie.Values["next"].(string)
	until, _ := cookie.Values["until"].(int64)
	if subtle.ConstantTimeCompare([]byte(a.State), []byte(c.query("state"))) != 1 || c.Store.Now().Std().After(time.Unix(until, 0)) {
		return a, next, models.Errorf(models.Unauthorized, "this sign-in has expired, has been used, or began in another browser; start again")
	}
	c.dropCookie(cookie)
	return a, next, nil
}

// ssoRelay handles a callback that the provider posts (form_post). Browsers send no SameSite=Lax cookies with a cross-site
// POST, so it redirects to ssoFinish.
func ssoRelay(w http.ResponseWriter, r *http.Request) {
	const maxBody = 32 << 10
	r.Body = http.MaxBytesReader(w, r.Body, maxBody)
	query := url.Values{}
	for _, name := range []string{"code", "state", "error", "error_description"} {
		query.Set(name, r.PostFormValue(name))
	}
	w.Header().Set("Location", path.Base(SSOCallback)+"?"+query.Encode()) // relative, so that it works under a sub-path
	w.WriteHeader(http.StatusSeeOther)
}

func ssoFinish(c *requestContext) error {
	if c.SSO == nil {
		return errNoSSO
	}
	// Log the provider's error before checking the state, because some providers omit the state from errors.
	var providerError string
	if code := c.query("error"); code != "" {
		providerError = c.SSO.Provider.Redact(code + " " + c.query("error_description"))
		c.Log.Warn(ssoFailed, "error", "the provider refused: "+providerError)
	}
	attempt, next, err := c.takeAttempt()
	if err != nil {
		return c.showSignIn(next, err)
	}
	if c.query("error") == "invalid_scope" && attempt.OptionalScopes > 0 {
		return c.retryWithFewerScopes(attempt, next)
	}
	if c.query("error") != "" {
		return c.showSignIn(next, models.Errorf(models.Unauthorized, "the single sign-on provider did not sign you in: %.300s", providerError))
	}
	person, err := c.SSO.Provider.Finish(c.ctx, attempt, c.query("code"))
	if err != nil {
		return c.showSignIn(next, c.providerFailed(err))
	}
	if person.Warning != "" {
		c.Log.Warn("a single sign-on may lack claims", "reason", person.Warning, "subject", person.Subject)
	}
	session, err := c.Store.SignInAs(c.ctx, models.Identity{
		Issuer:        person.Issuer,
		Subject:       person.Subject,
		Email:         person.Email,
		EmailVerified: person.EmailVerified || c.SSO.TrustAddresses,
		GroupRole:     c.SSO.roleOf(person.Groups),
		GroupsUnknown: person.GroupsUnknown,
		State:         attempt.State,
	})
	if models.Is(err, models.Forbidden) {
		c.Log.Warn(ssoFailed, "error", err, "subject", person.Subject, "email", person.Email, "verified", person.EmailVerified, "claims", person.Claims,
			"groups_claim", c.SSO.Provider.GroupsClaim(), "groups", person.Groups, "admin_group", c.SSO.AdminGroup, "support_group", c.SSO.SupportGroup)
	}
	if err != nil {
		return c.showSignIn(next, err)
	}
	return c.switchSession(session, localPath(next))
}

func (c *requestContext) retryWithFewerScopes(rejected sso.Attempt, next string) error {
	address, attempt, err := c.SSO.Provider.Retry(c.ctx, rejected)
	if err != nil {
		return c.showSignIn(next, c.providerFailed(err))
	}
	return c.sendToProvider(address, attempt, next)
}

const ssoFailed = "a single sign-on failed"

// providerFailed logs the cause and returns a generic error, because the sign-in page is public.
func (c *requestContext) providerFailed(err error) error {
	c.Log.Warn(ssoFailed, "error", err)
	if errors.Is(err, sso.ErrUnreachable) {
		return models.Errorf(models.Unavailable, "the single sign-on provider cannot be reached; try again shortly, and if that fails, tell an admin")
	}
	return models.Errorf(models.Unauthorized, "the single sign-on provider's answer was not accepted; start again, and if that fails, tell an admin")
}
