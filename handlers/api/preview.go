package api

import "github.com/sealpost/sealpost/models"

type webhookPreviewInput struct {
	models.WebhookInput
	models.PreviewEvent
}

type formatPreviewInput struct {
	formatInput
	models.PreviewEvent
}

// previewRequest is signed with an example secret.
type previewRequest struct {
	Headers map[string]string `json:"headers"`
	Body    string            `json:"body"`
	Problem string            `json:"problem,omitempty" doc:"Why no request could be made of this event"`
}

func previewRequestOf(p models.Preview) previewRequest {
	out := previewRequest{Headers: map[string]string{}, Body: string(p.Request.Body), Problem: p.Problem}
	for _, h := range p.Request.Headers {
		out.Headers[h.Name] = h.Value
	}
	return out
}

type webhookPreview struct {
	Verdict models.Verdict `json:"verdict" doc:"matched, not_subscribed, not_in_wildcard, out_of_scope, not_in_channel, filtered_out, or no_word if the format has no event for the report"`
	Unmet   string         `json:"unmet,omitempty" doc:"The filter's condition that has failed"`
	Request previewRequest `json:"request"`
}

type formatPreview struct {
	Breaks  []string       `json:"breaks" doc:"What current receivers would notice if this were saved"`
	Request previewRequest `json:"request"`
}

func previewNewWebhook(c *requestContext, _ *InAccount, in webhookPreviewInput) (webhookPreview, error) {
	return previewWebhook(c, &objectPath{}, in)
}

func previewWebhook(c *requestContext, p *objectPath, in webhookPreviewInput) (webhookPreview, error) {
	preview, err := c.tenant.PreviewWebhook(c.ctx, p.ID, in.WebhookInput, in.PreviewEvent)
	return webhookPreview{Verdict: preview.Verdict, Unmet: preview.Unmet, Request: previewRequestOf(preview)}, err
}

func previewFormat(c *requestContext, p *namePath, in formatPreviewInput) (formatPreview, error) {
	change, err := c.Store.CheckFormat(c.ctx, c.caller, p.Name, in.FormatInput)
	if err != nil {
		return formatPreview{}, err
	}
	preview, err := c.Store.PreviewFormat(c.ctx, c.caller, change.Format, in.PreviewEvent)
	return formatPreview{Breaks: orEmpty(change.Breaks), Request: previewRequestOf(preview)}, err
}
