package svix

import (
	"cmp"
	"maps"
	"math"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
)

// endpoint has its event types and its rate limit twice, because versions 1 and 2 of the SDKs name them differently.
type endpoint struct {
	ID           string            `json:"id"`
	UID          *string           `json:"uid"`
	URL          string            `json:"url"`
	Description  string            `json:"description"`
	Disabled     bool              `json:"disabled"`
	EventTypes   []string          `json:"eventTypes"`
	FilterTypes  []string          `json:"filterTypes"`
	Channels     []string          `json:"channels"`
	ThrottleRate *int              `json:"throttleRate"`
	RateLimit    *int              `json:"rateLimit"`
	Metadata     map[string]string `json:"metadata"`
	Version      int               `json:"version"`
	CreatedAt    time.Time         `json:"createdAt"`
	UpdatedAt    time.Time         `json:"updatedAt"`
}

func endpointOf(w models.Webhook) endpoint {
	rate := httpx.OrNull(min(w.RateLimit, math.MaxUint16)) // some SDKs reject the whole response if it is higher
	out := endpoint{
		ID:           w.UID,
		UID:          httpx.OrNull(w.Alias),
		URL:          w.URL,
		Description:  w.Description,
		Disabled:     !w.Enabled,
		Channels:     w.Channels,
		ThrottleRate: rate,
		RateLimit:    rate,
		Metadata:     map[string]string{},
		Version:      1,
		CreatedAt:    timeOf(w.CreatedAt),
		UpdatedAt:    timeOf(w.UpdatedAt),
	}
	if !slices.Contains(w.EventTypes, allTypes) {
		out.EventTypes = w.EventTypes
		out.FilterTypes = w.EventTypes
	}
	maps.Copy(out.Metadata, w.Metadata)
	return out
}

// isEndpoint reports whether a webhook has the svix format. This API hides the others, because its clients could not tell
// that those get a different body.
func isEndpoint(w models.Webhook) bool { return w.Format == formats.Svix.Name }

// endpoint finds an endpoint by id or uid. If the webhook exists in another format, it returns that webhook with a
// NotFound error.
func (c *requestContext) endpoint(t *models.Tenant, name string) (models.Webhook, error) {
	w, err := t.WebhookNamed(c.ctx, strings.TrimSpace(name))
	switch {
	case models.Is(err, models.NotFound):
		return w, models.Errorf(models.NotFound, "there is no endpoint %.260q", name)
	case err == nil && !isEndpoint(w):
		return w, models.Errorf(models.NotFound, "the webhook %q has the %s format, and this API shows only those in the svix format", name, w.Format)
	}
	return w, err
}

// endpoints returns an application's endpoints, oldest first.
func (c *requestContext) endpoints(t *models.Tenant) ([]models.Webhook, error) {
	all, err := t.AllWebhooks(c.ctx)
	slices.Reverse(all)
	return slices.DeleteFunc(all, func(w models.Webhook) bool { return !isEndpoint(w) }), err
}

func ofEndpoint(handle func(*requestContext, *models.Tenant, models.Webhook) (models.Answer, error)) handler {
	return inApplication(func(c *requestContext, t *models.Tenant) (models.Answer, error) {
		w, err := c.endpoint(t, c.r.PathValue("endpoint"))
		if err != nil {
			return failure(err)
		}
		return handle(c, t, w)
	})
}

func pageOfEndpoints[T any](page paging, all []models.Webhook, convert func(models.Webhook) T) list[T] {
	rows := pageOf(page, all, func(w models.Webhook) int { return cmp.Compare(w.ID, page.From.Major) })
	return listOf(page, rows, func(w models.Webhook) string { return iteratorOfRow(w.ID) }, convert)
}

func listEndpoints(c *requestContext, t *models.Tenant) (models.Answer, error) {
	page := c.query.paging(descending)
	if err := c.query.err(); err != nil {
		return failure(err)
	}
	all, err := c.endpoints(t)
	return respond(http.StatusOK, pageOfEndpoints(page, all, endpointOf), err)
}

func createEndpoint(c *requestContext, t *models.Tenant) (models.Answer, error) {
	in, err := decodeEndpoint(c, true)
	if err != nil {
		return failure(err)
	}
	return c.addEndpoint(t, in)
}

func (c *requestContext) addEndpoint(t *models.Tenant, in models.WebhookInput) (models.Answer, error) {
	in.Format = &formats.Svix.Name
	w, _, err := t.CreateWebhook(c.ctx, in)
	return respond(http.StatusCreated, endpointOf(w), err)
}

func getEndpoint(_ *requestContext, _ *models.Tenant, w models.Webhook) (models.Answer, error) {
	return respond(http.StatusOK, endpointOf(w), nil)
}

// putEndpoint must save the endpoint so that repeating the request finds it. So if the body has no uid, a name in the path
// that is not its id becomes its uid. That also preserves the id of an endpoint that is migrated from Svix.
func putEndpoint(c *requestContext, t *models.Tenant) (models.Answer, error) {
	name := strings.TrimSpace(c.r.PathValue("endpoint"))
	w, err := c.endpoint(t, name)
	switch {
	case err != nil && w.ID != 0:
		return failure(models.Errorf(models.Conflict, "%s", err))
	case err != nil && !models.Is(err, models.NotFound):
		return failure(err)
	}
	in, err := decodeEndpoint(c, true)
	if err != nil {
		return failure(err)
	}
	if name != w.UID && in.Alias.Value == nil {
		in.Alias = models.Given(name)
	}
	if w.ID == 0 {
		return c.addEndpoint(t, in)
	}
	w, err = t.UpdateWebhook(c.ctx, w.UID, in)
	return respond(http.StatusOK, endpointOf(w), err)
}

func patchEndpoint(c *requestContext, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	in, err := decodeEndpoint(c, false)
	if err != nil {
		return failure(err)
	}
	w, err = t.UpdateWebhook(c.ctx, w.UID, in)
	return respond(http.StatusOK, endpointOf(w), err)
}

func deleteEndpoint(c *requestContext, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	return noContent(t.DeleteWebhook(c.ctx, w.UID))
}
