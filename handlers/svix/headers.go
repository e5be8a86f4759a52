package svix

import (
	"net/http"

	"github.com/sealpost/sealpost/models"
)

// headers lists every custom header as sensitive, which is the SDKs' word for one without its value.
type headers struct {
	Headers   struct{} `json:"headers"`
	Sensitive []string `json:"sensitive"`
}

func getHeaders(_ *requestContext, _ *models.Tenant, w models.Webhook) (models.Answer, error) {
	return respond(http.StatusOK, headers{Sensitive: append([]string{}, w.HeaderNames()...)}, nil)
}

type headersInput struct {
	Headers *map[string]string `json:"headers"`
	// Sensitive comes from a client that sends back what it has read. Those headers keep their values.
	Sensitive []string `json:"sensitive"`
}

func putHeaders(c *requestContext, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	in, err := decode[headersInput](c)
	if err := models.JoinProblems(err, required(in.Headers != nil, "headers")); err != nil {
		return failure(err)
	}
	change := models.WebhookInput{Headers: in.Headers}
	given := http.Header{}
	for name, value := range *in.Headers {
		given.Set(name, value)
	}
	for _, name := range in.Sensitive {
		if given.Values(name) == nil {
			change.KeepHeaders = append(change.KeepHeaders, name)
		}
	}
	_, err = t.UpdateWebhook(c.ctx, w.UID, change)
	return noContent(err)
}

type headersPatch struct {
	// A null value removes the header too.
	Headers       map[string]*string `json:"headers"`
	DeleteHeaders []string           `json:"deleteHeaders"`
}

func patchHeaders(c *requestContext, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	in, err := decode[headersPatch](c)
	if err != nil {
		return failure(err)
	}
	given := map[string]string{}
	for name, value := range in.Headers {
		if value == nil {
			in.DeleteHeaders = append(in.DeleteHeaders, name)
		} else {
			given[name] = *value
		}
	}
	_, err = t.UpdateWebhook(c.ctx, w.UID, models.WebhookInput{Headers: &given, MergeHeaders: true, DropHeaders: in.DeleteHeaders})
	return noContent(err)
}
