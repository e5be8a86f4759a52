package api

import (
	"cmp"
	"encoding/json"
	"maps"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
)

type webhook struct {
	ID                  string            `json:"id"`
	Alias               *string           `json:"uid"`
	Number              int64             `json:"number" doc:"The integer id that vendor formats show"`
	URL                 string            `json:"url" doc:"In a chat format only the host is shown, because the rest is a credential"`
	Description         string            `json:"description"`
	Format              string            `json:"format"`
	EventTypes          []string          `json:"event_types"`
	Scope               scope.Scope       `json:"scope"`
	Channels            []string          `json:"channels"`
	Filter              json.RawMessage   `json:"filter"`
	Template            json.RawMessage   `json:"template"`
	Signed              bool              `json:"signed"`
	Signing             models.Signing    `json:"signing" doc:"hmac or ed25519"`
	PublicKey           string            `json:"public_key,omitempty" doc:"With ed25519"`
	PreviousPublicKey   string            `json:"previous_public_key,omitempty" doc:"While the key before a rotation signs too"`
	OAuth2              *models.OAuth2    `json:"oauth2,omitempty"`
	AcceptStatuses      []int             `json:"accept_statuses"`
	Metadata            map[string]string `json:"metadata"`
	HeaderNames         []string          `json:"header_names"`
	RetrySchedule       *[]int            `json:"retry_schedule" doc:"null for the format's"`
	TimeoutSeconds      int               `json:"timeout_seconds"`
	DisableAfter        int               `json:"disable_after"`
	Ordered             bool              `json:"ordered"`
	RateLimit           int               `json:"rate_limit"`
	ClientCert          string            `json:"client_cert,omitempty"`
	CACert              string            `json:"ca_cert,omitempty"`
	Enabled             bool              `json:"enabled"`
	Paused              bool              `json:"paused" doc:"By a pause of its own, its account or the installation, or while some of its deliveries are being cancelled"`
	DisabledReason      *string           `json:"disabled_reason"`
	ConsecutiveFailures int               `json:"consecutive_failures"`
	LastError           *string           `json:"last_error" doc:"Of the latest attempt; null after a success"`
	CircuitOpen         bool              `json:"circuit_open"`
	Warning             string            `json:"warning,omitempty"`
	CreatedAt           time.Time         `json:"created_at"`
	UpdatedAt           time.Time         `json:"updated_at"`
	Secret              *string           `json:"secret,omitempty" doc:"Only in the answer that creates the webhook, or to a change that had to generate one. Never with ed25519"`
}

func (c *requestContext) webhookOf(w models.Webhook) webhook {
	out := webhook{
		ID:                  w.UID,
		Alias:               httpx.OrNull(w.Alias),
		Number:              w.ID,
		URL:                 w.URL,
		Description:         w.Description,
		Format:              w.Format,
		EventTypes:          w.EventTypes,
		Scope:               w.Scope,
		Channels:            orEmpty(w.Channels),
		Filter:              jsonOrNull(w.Filter),
		Template:            jsonOrNull(w.Template),
		Signed:              w.Signed(),
		Signing:             w.Signing(),
		OAuth2:              w.OAuth2(),
		AcceptStatuses:      orEmpty(w.AcceptStatuses),
		Metadata:            map[string]string{},
		HeaderNames:         orEmpty(w.HeaderNames()),
		RetrySchedule:       w.RetrySchedule,
		TimeoutSeconds:      w.TimeoutSeconds,
		DisableAfter:        w.DisableAfter,
		Ordered:             w.Ordered,
		RateLimit:           w.RateLimit,
		ClientCert:          w.ClientCert,
		CACert:              w.CACert,
		Enabled:             w.Enabled,
		Paused:              w.Paused,
		DisabledReason:      httpx.OrNull(w.DisabledReason),
		ConsecutiveFailures: w.ConsecutiveFailures,
		LastError:           httpx.OrNull(w.LastError),
		CircuitOpen:         w.CircuitOpen(),
		CreatedAt:           w.CreatedAt.Std(),
		UpdatedAt:           w.UpdatedAt.Std(),
		Secret:              httpx.OrNull(w.NewSecret),
	}
	maps.Copy(out.Metadata, w.Metadata)
	out.PublicKey, out.PreviousPublicKey = w.PublicKeys(c.Store.Now())
	if w.ExposesSecret() {
		out.Warning = "this format sends the secret itself, and the URL is plain http; use https"
	}
	return out
}

func jsonOrNull(text string) json.RawMessage { return json.RawMessage(cmp.Or(text, "null")) }

type testInput struct {
	EventType string `json:"event_type,omitempty" doc:"Send the catalogue's sample of this type instead of a ping"`
}

type testResult struct {
	OK         bool              `json:"ok"`
	StatusCode int               `json:"status_code" doc:"0 when no answer came"`
	DurationMS int64             `json:"duration_ms"`
	Error      string            `json:"error"`
	ErrorClass *outbound.Failure `json:"error_class"`
	DeliveryID string            `json:"delivery_id"`
}

type rotatedSecret struct {
	Secret       string     `json:"secret" doc:"Empty with ed25519, whose private key never leaves"`
	PublicKey    string     `json:"public_key,omitempty" doc:"With ed25519"`
	OverlapUntil *time.Time `json:"overlap_until" doc:"When the old secret stops signing; null if it already has"`
}

type recovery struct {
	Total       int       `json:"total"`
	Queued      int       `json:"queued"`
	Done        bool      `json:"done" doc:"All are queued; they may not all have been sent yet"`
	StartedAt   time.Time `json:"started_at"`
	OperationID *string   `json:"operation_id" doc:"The operation that it is, or null if an earlier release ran it"`
}

func recoveryOf(r models.Recovery) recovery {
	return recovery{Total: r.Total, Queued: r.Queued, Done: r.FinishedAt != 0, StartedAt: r.CreatedAt.Std(), OperationID: httpx.OrNull(r.OperationUID)}
}

func createWebhook(c *requestContext, _ *InAccount, in models.WebhookInput) (webhook, error) {
	w, secret, err := c.tenant.CreateWebhook(c.ctx, in)
	out := c.webhookOf(w)
	if w.Signing() != models.SigningEd25519 {
		out.Secret = &secret
	}
	return out, err
}

func listWebhooks(c *requestContext, p *listPath, _ none) (list[webhook], error) {
	page, err := c.tenant.Webhooks(c.ctx, p.page())
	return listOf(page, c.webhookOf), err
}

func getWebhook(c *requestContext, p *objectPath, _ none) (webhook, error) {
	w, err := c.tenant.Webhook(c.ctx, p.ID)
	return c.webhookOf(w), err
}

func updateWebhook(c *requestContext, p *objectPath, in models.WebhookInput) (webhook, error) {
	w, err := c.tenant.UpdateWebhook(c.ctx, p.ID, in)
	return c.webhookOf(w), err
}

func deleteWebhook(c *requestContext, p *objectPath, _ none) (none, error) {
	return none{}, c.tenant.DeleteWebhook(c.ctx, p.ID)
}

func rotateSecret(c *requestContext, p *objectPath, in models.RotateInput) (rotatedSecret, error) {
	w, secret, err := c.tenant.RotateSecret(c.ctx, p.ID, in)
	publicKey, _ := w.PublicKeys(c.Store.Now())
	return rotatedSecret{Secret: secret, PublicKey: publicKey, OverlapUntil: timeOrNull(w.OverlapUntil)}, err
}

func recoverWebhook(c *requestContext, p *objectPath, in models.RecoverInput) (recovery, error) {
	r, err := c.tenant.RecoverWith(c.ctx, p.ID, in)
	return recoveryOf(r), err
}

func getRecovery(c *requestContext, p *objectPath, _ none) (recovery, error) {
	backlog, err := c.tenant.Backlog(c.ctx, p.ID)
	if err == nil && backlog.Recovery.ID == 0 {
		err = models.Errorf(models.NotFound, "this webhook has had no recovery")
	}
	return recoveryOf(backlog.Recovery), err
}

func testWebhook(c *requestContext, p *objectPath, in testInput) (testResult, error) {
	d, err := c.tenant.Test(c.ctx, p.ID, in.EventType)
	return testResult{
		OK:         d.State == models.Succeeded,
		StatusCode: d.LastStatus,
		DurationMS: d.Latest().Duration().Milliseconds(),
		Error:      d.Reason,
		ErrorClass: httpx.OrNull(d.Failure),
		DeliveryID: d.UID(),
	}, err
}
