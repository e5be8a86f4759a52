// Package compat serves vendors' management APIs, so that clients written for them keep working.
// Each is a thin adapter over the same store as Sealpost's own API.
package compat

import (
	"log/slog"
	"net/http"
	"slices"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

// Register adds the vendors' routes.
func Register(mux *httpx.Mux, store *models.Store, bodies *httpx.Bodies, log *slog.Logger) {
	for _, v := range []vendor{bbserver(store), bizbasics(store)} {
		for pattern, handle := range v.routes {
			mux.HandleFunc(pattern, func(w http.ResponseWriter, r *http.Request) {
				if err := v.serve(requestContext{w: w, r: r}, bodies, handle); err != nil {
					status, e := httpx.Refuse(w, r, log, err)
					v.writeError(w, status, e)
				}
			})
		}
	}
}

// vendor is one vendor's way of authenticating, its routes and its error envelope.
type vendor struct {
	open       func(http.ResponseWriter, *http.Request) (*models.Tenant, error)
	routes     map[string]func(requestContext) error
	writeError func(w http.ResponseWriter, status int, e *models.Error)
}

type requestContext struct {
	w      http.ResponseWriter
	r      *http.Request
	tenant *models.Tenant
	body   []byte
}

func (v vendor) serve(c requestContext, bodies *httpx.Bodies, handle func(requestContext) error) (err error) {
	if c.tenant, err = v.open(c.w, c.r); err != nil {
		return err
	}
	need := models.Manage
	if c.r.Method == http.MethodGet || c.r.Method == http.MethodHead {
		need = models.Read
	}
	if err := c.tenant.Caller.Need(need); err != nil {
		return err
	}
	var release func()
	c.body, release, err = bodies.ReadFor(c.w, c.r, c.tenant.Caller, c.tenant.Account.Key)
	defer release()
	if err != nil {
		return err
	}
	return handle(c)
}

// respond writes the value as JSON if err is nil. It returns err.
func respond[T any](c requestContext, status int, value T, err error) error {
	if err == nil {
		httpx.WriteJSON(c.w, status, "application/json", value)
	}
	return err
}

func deleteWebhook(c requestContext) error {
	err := c.tenant.DeleteWebhook(c.r.Context(), c.r.PathValue("id"))
	if err == nil {
		c.w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// webhooksIn returns the account's webhooks in one format, oldest first. A vendor's API hides the others, because its
// clients could not tell that they are signed differently.
func webhooksIn(c requestContext, format string) (found []models.Webhook, err error) {
	all, err := c.tenant.AllWebhooks(c.r.Context())
	for _, w := range slices.Backward(all) {
		if w.Format == format {
			found = append(found, w)
		}
	}
	return found, err
}

// ofFormat responds with 404 if the webhook in the path has another format.
func ofFormat(format string, handle func(requestContext) error) func(requestContext) error {
	return func(c requestContext) error {
		w, err := c.tenant.Webhook(c.r.Context(), c.r.PathValue("id"))
		if err != nil {
			return err
		}
		if w.Format != format {
			return models.Errorf(models.NotFound, "there is no %s webhook %q", format, c.r.PathValue("id"))
		}
		return handle(c)
	}
}

func noRoute(requestContext) error { return models.Errorf(models.NotFound, "there is no such route") }
