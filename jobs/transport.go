package jobs

import (
	"context"

	"github.com/sealpost/sealpost/internal/oauth"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/models"
)

// transport carries a signed request to one kind of receiver. Signing, retries and recording are the same for all.
type transport interface {
	// deliver returns the receiver's response, or an *outbound.Error if the request got none.
	// Any other error is internal, and no attempt is recorded.
	deliver(ctx context.Context, draft *models.Draft) (outbound.Response, error)
}

func (r *Runner) transportFor(draft *models.Draft) transport {
	if id, ok := models.InboxID(draft.Request.URL); ok {
		return inboxTransport{r.Store, id}
	}
	return r.http
}

// inboxTransport stores the request in a test inbox, without using the network.
type inboxTransport struct {
	store *models.Store
	inbox string
}

func (t inboxTransport) deliver(ctx context.Context, draft *models.Draft) (outbound.Response, error) {
	return t.store.Receive(ctx, t.inbox, draft)
}

// httpTransport posts the request, with an OAuth 2 token if the webhook needs one.
type httpTransport struct {
	store  *models.Store
	plain  *outbound.Client
	oauth2 *oauth.Client
}

func (t httpTransport) deliver(ctx context.Context, draft *models.Draft) (outbound.Response, error) {
	if draft.OAuth2.TokenURL == "" {
		return withError(t.plain.Post(ctx, draft.Request))
	}
	if draft.Delivery.Test { // the user may have just fixed the provider's settings
		t.oauth2.ForgetFailure(draft.Webhook.ID)
	}
	proceed := func() error { return t.store.CheckStillSendable(ctx, draft.Outgoing) }
	result := t.oauth2.Post(ctx, draft.Webhook.ID, draft.OAuth2, draft.Request, proceed)
	if result.Withheld != nil {
		return outbound.Response{}, result.Withheld
	}
	draft.Tokens = append(draft.Tokens, result.Tokens...)
	draft.TokenRetryAfter = result.RetryAfter
	return withError(result.Response, result.Failure)
}

func withError(response outbound.Response, failure *outbound.Error) (outbound.Response, error) {
	if failure != nil {
		return response, failure
	}
	return response, nil // a nil *outbound.Error would be a non-nil error
}
