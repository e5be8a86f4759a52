package compat

import (
	"cmp"
	"net/http"
	"strconv"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
)

func bizbasics(store *models.Store) vendor {
	format := formats.Bizbasics.Name
	return vendor{
		open: func(_ http.ResponseWriter, r *http.Request) (*models.Tenant, error) {
			key := r.Header.Get("X-Internal-Key")
			if key == "" {
				return nil, models.Errorf(models.Unauthorized, "send an account key in the header X-Internal-Key")
			}
			caller, err := store.CallerOfKey(r.Context(), key, "bizbasics API")
			if err != nil {
				return nil, err
			}
			return store.TenantOfKey(r.Context(), caller)
		},
		routes: map[string]func(requestContext) error{
			"GET /v1/webhooks":                 bizList,
			"POST /v1/webhooks":                bizCreate,
			"DELETE /v1/webhooks/{id}":         ofFormat(format, deleteWebhook),
			"POST /v1/webhooks/{id}/test":      ofFormat(format, bizTest),
			"POST /v1/webhooks/{id}/enable":    ofFormat(format, bizEnable),
			"GET /v1/webhooks/{id}/deliveries": ofFormat(format, bizDeliveries),
			"/v1/":                             noRoute,
		},
		writeError: func(w http.ResponseWriter, status int, e *models.Error) {
			httpx.WriteJSON(w, status, "application/json", struct {
				Detail string `json:"detail"`
			}{e.Message})
		},
	}
}

type bizWebhook struct {
	ID                  string    `json:"id"`
	ProductID           string    `json:"product_id"`
	URL                 string    `json:"url"`
	EventTypes          []string  `json:"event_types"`
	Enabled             bool      `json:"enabled"`
	ConsecutiveFailures int       `json:"consecutive_failures"`
	CreatedAt           time.Time `json:"created_at"`
	Secret              string    `json:"secret,omitempty"`
}

type bizPage[T any] struct {
	Data       []T    `json:"data"`
	NextCursor string `json:"next_cursor,omitempty"`
}

func bizWebhookOf(c requestContext, w models.Webhook, secret string) bizWebhook {
	return bizWebhook{
		ID:                  w.UID,
		ProductID:           c.tenant.Account.Key,
		URL:                 w.URL,
		EventTypes:          w.EventTypes,
		Enabled:             w.Enabled,
		ConsecutiveFailures: w.ConsecutiveFailures,
		CreatedAt:           w.CreatedAt.Std(),
		Secret:              secret,
	}
}

func bizList(c requestContext) error {
	all, err := webhooksIn(c, formats.Bizbasics.Name)
	page := bizPage[bizWebhook]{Data: make([]bizWebhook, len(all))}
	for i, w := range all {
		page.Data[i] = bizWebhookOf(c, w, "")
	}
	return respond(c, http.StatusOK, page, err)
}

func bizCreate(c requestContext) error {
	var given struct {
		URL        *string   `json:"url"`
		EventTypes *[]string `json:"event_types"`
	}
	if err := httpx.DecodeKnown(c.body, &given); err != nil {
		return err
	}
	in := models.WebhookInput{Format: new(formats.Bizbasics.Name), URL: given.URL, EventTypes: given.EventTypes}
	w, secret, err := c.tenant.CreateWebhook(c.r.Context(), in)
	return respond(c, http.StatusCreated, bizWebhookOf(c, w, secret), err)
}

func bizEnable(c requestContext) error {
	w, err := c.tenant.UpdateWebhook(c.r.Context(), c.r.PathValue("id"), models.WebhookInput{Enabled: new(true)})
	return respond(c, http.StatusOK, bizWebhookOf(c, w, ""), err)
}

type bizTestResult struct {
	OK         bool   `json:"ok"`
	StatusCode int    `json:"status_code"`
	DurationMS int64  `json:"duration_ms"`
	Error      string `json:"error"`
	DeliveryID string `json:"delivery_id"`
}

func bizTest(c requestContext) error {
	d, err := c.tenant.Test(c.r.Context(), c.r.PathValue("id"), "")
	result := bizTestResult{
		OK:         d.State == models.Succeeded,
		StatusCode: d.LastStatus,
		DurationMS: d.Latest().Duration().Milliseconds(),
		Error:      d.Reason,
		DeliveryID: d.UID(),
	}
	return respond(c, http.StatusOK, result, err)
}

type bizDelivery struct {
	ID         string       `json:"id"`
	EventType  string       `json:"event_type"`
	State      models.State `json:"state"`
	Attempts   int          `json:"attempts"`
	StatusCode int          `json:"status_code"`
	Error      string       `json:"error"`
	CreatedAt  time.Time    `json:"created_at"`
}

func bizDeliveries(c requestContext) error {
	query := c.r.URL.Query()
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), "0"))
	if err != nil {
		return models.InvalidField("limit", "must be a whole number")
	}
	filter := models.DeliveryFilter{WebhookID: c.r.PathValue("id")}
	found, err := c.tenant.Deliveries(c.r.Context(), filter, models.PageRequest{Cursor: query.Get("cursor"), Limit: limit})
	page := bizPage[bizDelivery]{Data: make([]bizDelivery, len(found.Items)), NextCursor: found.Next}
	for i, d := range found.Items {
		page.Data[i] = bizDelivery{
			ID:         d.UID(),
			EventType:  d.Type,
			State:      d.State,
			Attempts:   d.Attempts,
			StatusCode: d.LastStatus,
			Error:      d.Reason,
			CreatedAt:  d.CreatedAt.Std(),
		}
	}
	return respond(c, http.StatusOK, page, err)
}
