package compat

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
)

func bbserver(store *models.Store) vendor {
	const base = "/apiv1/users/{user_id}/service_webhooks"
	format := formats.BBServer.Name
	return vendor{
		open: func(w http.ResponseWriter, r *http.Request) (*models.Tenant, error) { return bbOpen(store, w, r) },
		routes: map[string]func(requestContext) error{
			"GET " + base:              bbList,
			"POST " + base:             bbCreate,
			"GET " + base + "/{id}":    ofFormat(format, bbGet),
			"PUT " + base + "/{id}":    ofFormat(format, bbUpdate),
			"DELETE " + base + "/{id}": ofFormat(format, deleteWebhook),
			"/apiv1/users/{user_id}/":  noRoute,
		},
		writeError: bbWriteError,
	}
}

func bbOpen(store *models.Store, w http.ResponseWriter, r *http.Request) (*models.Tenant, error) {
	caller, err := httpx.Bearer(store, w, r, "bbserver API")
	if err != nil {
		return nil, err
	}
	number, err := strconv.ParseInt(r.PathValue("user_id"), 10, 64)
	if err != nil {
		return nil, models.InvalidField("user_id", "must be an integer")
	}
	tenant, err := store.TenantByNumber(r.Context(), caller, number)
	if models.Is(err, models.NotFound) && !caller.Can(models.ReadAll) { // the same whether or not that user exists
		err = models.Errorf(models.Forbidden, "this key does not belong to user %d", number)
	}
	return tenant, err
}

type bbError struct {
	Error struct {
		Code int    `json:"code"`
		What string `json:"what"`
	} `json:"error"`
}

// The vendor's error codes.
const (
	bbOtherError   = 5000
	bbMissingField = 5008
)

var bbCodes = map[models.Kind]int{models.NotFound: 5003, models.Unauthorized: 5018, models.Forbidden: 5022}

func bbWriteError(w http.ResponseWriter, status int, e *models.Error) {
	var body bbError
	body.Error.What = e.Message
	body.Error.Code = cmp.Or(bbCodes[e.Kind], bbOtherError)
	if slices.ContainsFunc(e.Fields, func(f models.FieldError) bool { return f.Missing }) {
		body.Error.Code = bbMissingField
	}
	if e.Kind == models.Invalid {
		status = http.StatusBadRequest
	}
	httpx.WriteJSON(w, status, "application/json", body)
}

type bbWebhook struct {
	ID       int64       `json:"id"`
	UserID   int64       `json:"user_id"`
	EventKey string      `json:"event_key"`
	Scope    scope.Scope `json:"scope"`
	URL      string      `json:"url"`
	Enabled  bool        `json:"enabled"`
}

type bbEnvelope[T any] struct {
	Data T       `json:"data"`
	Meta *bbMeta `json:"meta,omitempty"`
}

type bbMeta struct {
	Total  int `json:"total"`
	Offset int `json:"offset"`
	Limit  int `json:"limit"`
}

func bbWebhookOf(c requestContext, w models.Webhook) bbWebhook {
	return bbWebhook{
		ID:       w.ID,
		UserID:   c.tenant.Account.Number,
		EventKey: strings.Join(w.EventTypes, ","),
		Scope:    w.Scope,
		URL:      w.URL,
		Enabled:  w.Enabled,
	}
}

func bbRespond(c requestContext, w models.Webhook, err error) error {
	return respond(c, http.StatusOK, bbEnvelope[bbWebhook]{Data: bbWebhookOf(c, w)}, err)
}

func bbList(c requestContext) error {
	query := c.r.URL.Query()
	offset, err := strconv.Atoi(cmp.Or(query.Get("offset"), "0"))
	if err != nil || offset < 0 {
		return models.InvalidField("offset", "must be 0 or more")
	}
	limit, err := strconv.Atoi(cmp.Or(query.Get("limit"), "50"))
	if err != nil || limit < 1 || limit > models.MaxPageSize {
		return models.InvalidField("limit", "must be from 1 to %d", models.MaxPageSize)
	}
	all, err := webhooksIn(c, formats.BBServer.Name)
	page := bbEnvelope[[]bbWebhook]{Data: []bbWebhook{}, Meta: &bbMeta{Total: len(all), Offset: offset, Limit: limit}}
	for i := offset; i < len(all) && len(page.Data) < limit; i++ {
		page.Data = append(page.Data, bbWebhookOf(c, all[i]))
	}
	return respond(c, http.StatusOK, page, err)
}

func bbGet(c requestContext) error {
	w, err := c.tenant.Webhook(c.r.Context(), c.r.PathValue("id"))
	return bbRespond(c, w, err)
}

func bbCreate(c requestContext) error {
	in, err := bbInput(c.body)
	if err != nil {
		return err
	}
	if in.EventTypes == nil {
		in.EventTypes = &[]string{formats.CertIssued}
	}
	w, _, err := c.tenant.CreateWebhook(c.r.Context(), in)
	return bbRespond(c, w, err)
}

func bbUpdate(c requestContext) error {
	in, err := bbInput(c.body)
	if err != nil {
		return err
	}
	w, err := c.tenant.UpdateWebhook(c.r.Context(), c.r.PathValue("id"), in)
	return bbRespond(c, w, err)
}

func bbInput(body []byte) (models.WebhookInput, error) {
	var given struct {
		EventKey string          `json:"event_key"`
		Scope    json.RawMessage `json:"scope"`
		Secret   string          `json:"secret"`
		URL      *string         `json:"url"`
		Enabled  *bool           `json:"enabled"`
	}
	if err := httpx.DecodeKnown(body, &given); err != nil {
		return models.WebhookInput{}, err
	}
	if strings.TrimSpace(given.Secret) == "" {
		return models.WebhookInput{}, models.MissingField("secret")
	}
	in := models.WebhookInput{Format: new(formats.BBServer.Name), URL: given.URL, Secret: &given.Secret, Enabled: given.Enabled}
	if given.EventKey != "" {
		in.EventTypes = new(strings.Split(given.EventKey, ","))
	}
	if given.Scope != nil {
		in.Scope = new(bbScope(given.Scope))
	}
	return in, nil
}

// bbScope treats an invalid scope as "all", as the vendor does. The vendor's certificate ids are integers.
func bbScope(raw []byte) scope.Scope {
	var s scope.Scope
	err := json.Unmarshal(raw, &s)
	if err == nil {
		s, err = s.Normalize()
	}
	if err != nil || s.Type == scope.ByCertID && s.CertID.Int() == 0 {
		return scope.Scope{Type: scope.All}
	}
	return s
}
