package views

import (
	"cmp"
	"fmt"
	"net/http"
	"regexp"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/outbound"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models"
)

// explanation is what happened to an attempt, and what to do about it.
type explanation struct{ what, next string }

var csrfPage = regexp.MustCompile(`(?i)csrf|xsrf|authenticity.?token|page expired|anti-?forgery`)

func explain(a models.Attempt, w models.Webhook) explanation {
	host := scope.Host(a.URL)
	if a.Cause == outbound.OwnFailure {
		return explanation{"The request failed on our side, not at the receiver.", "Try again later. Real deliveries wait meanwhile, and use no attempts."}
	}
	switch a.Failure {
	case outbound.DNS:
		return explanation{"The name " + host + " could not be resolved.", "Check the URL's spelling, and that the name has a public DNS record."}
	case outbound.Refused:
		return explanation{host + " refused the connection.", "Check that the receiver is running, and that the URL's port is the one it listens on."}
	case outbound.Timeout:
		return explanation{"The receiver did not answer in time.", "Acknowledge first and do the work later, for example from a queue. If the request never arrived, a firewall may be dropping it."}
	case outbound.Blocked:
		return explanation{host + " is a blocked address: it is not on the public internet.", "Use a public URL, or try things out with a test inbox."}
	case outbound.Connection:
		return explanation{"The connection broke before a valid answer came.", "Look in the receiver's log for a crash or restart at this time, and check any proxy in front of it."}
	case outbound.TLS:
		return explainTLS(a.Cause, host)
	case outbound.Redirect:
		return explanation{
			fmt.Sprintf("The receiver answered with a redirect to %s. Redirects are not followed.", cmp.Or(a.Location(), "a place that it did not name")),
			"Change the webhook's URL to the final address. If that is a sign-in page, exempt the route from authentication. " +
				"If the receiver is a hosted script that has done its work by then, count this status as success in the advanced settings.",
		}
	case outbound.Token:
		return explanation{
			"Nothing was sent to the receiver, because no OAuth 2 token could be had. " + sentence(a.Error),
			"Check the token URL, client id, client secret, scopes, audience and resource in the webhook's advanced settings, and that the provider is up.",
		}
	}
	sent := formats.Request{Headers: a.RequestHeaders}.Captured().Header // the webhook may have been changed since
	switch {
	case a.Wire().Chat:
		return explainChat(a)
	case w.OAuth2() != nil && sent.Get("Authorization") != "" && (a.StatusCode == http.StatusUnauthorized || a.StatusCode == http.StatusForbidden):
		return explanation{describeResponse(a) + " to a request with a token from your provider.", "Check that the scopes, audience and resource are those that the receiver wants, and that it can verify the signature."}
	case strings.HasPrefix(sent.Get("webhook-signature"), "v1a,") && a.StatusCode == http.StatusUnauthorized:
		return explanation{describeResponse(a) + ": it did not accept the request as genuine.", "Check that the receiver has the public key from this webhook's settings, and verifies the raw body."}
	}
	return explainStatus(a)
}

func describeResponse(a models.Attempt) string {
	return "The receiver answered " + models.StatusLine(a.StatusCode)
}

func explainChat(a models.Attempt) explanation {
	service := a.Wire().Title
	what := service + " answered " + models.StatusLine(a.StatusCode)
	if a.StatusCode == http.StatusOK {
		what += ", but with an error in its response"
	}
	switch code := a.EffectiveStatus(); {
	case a.Wire().NeedsThread(a.ResponseBody):
		return explanation{
			what + ": the channel is a forum, where each message belongs to a post.",
			"Make a post there and copy its thread ID. Then enter this webhook's URL again, with ?thread_id= and that ID at its end.",
		}
	case code == http.StatusTooManyRequests:
		return explanation{what + ": the messages come too fast.", "Sending pauses for as long as it asks. If this keeps happening, choose fewer event types or add a filter."}
	case code >= 500:
		return explanation{what + ".", "The trouble is at " + service + ". Check its status page."}
	case a.Wire().Gone(code), code == http.StatusUnauthorized, code == http.StatusForbidden, code == http.StatusNotFound:
		return explanation{what + ": the URL is wrong or revoked, or its channel is closed.", "Make a new URL in " + service + ", and paste it into this webhook."}
	}
	return explanation{service + " answered " + sentence(a.Error), "Its response may say more. Check that the URL is one of " + service + "."}
}

func explainTLS(cause outbound.Cause, host string) explanation {
	switch cause {
	case outbound.CertExpired:
		return explanation{"The TLS certificate of " + host + " has expired, or is not valid yet.", "Renew the certificate and reload the server."}
	case outbound.CertMismatch:
		return explanation{"The receiver's TLS certificate does not match the name " + host + ".", "Add that name to the certificate, or use a URL with a name that it covers."}
	case outbound.CertUntrusted:
		return explanation{"The receiver's TLS certificate is not from a trusted authority.", "Serve the full chain, with the intermediate certificates. For a private CA, add it in the webhook's advanced settings."}
	}
	return explanation{"The TLS handshake with " + host + " failed.", "Check that the port serves https with TLS 1.2 or later. If it wants a client certificate, add one in the webhook's advanced settings."}
}

func explainStatus(a models.Attempt) explanation {
	response := describeResponse(a)
	switch code := a.StatusCode; {
	case a.ToDeletedInbox():
		return explanation{"The test inbox that this went to had been deleted.", "Edit the webhook, and give it another URL or a new test inbox."}
	case code/100 == 2:
		return explanation{fmt.Sprintf("%s, but the %s format counts only 200 as success.", response, a.Wire().Title), "Make the receiver answer 200. Until then it gets the same event again with every retry."}
	case code == 419, (code == http.StatusForbidden || code == http.StatusBadRequest || code == http.StatusUnprocessableEntity) && csrfPage.Match(a.ResponseBody):
		return explanation{response + " with what looks like a CSRF error page.", "Exempt the webhook's route from CSRF protection; the signature is what proves the sender."}
	case code == http.StatusUnauthorized:
		return explanation{response + ": it did not accept the request as genuine.", "Check the secret: the receiver must have this webhook's current one, and verify the raw body. If you no longer have the secret, rotate it."}
	case code == http.StatusForbidden:
		return explanation{response + ".", "Check the secret, and whether a firewall or bot filter in front of the receiver blocks the request."}
	case code == http.StatusNotFound:
		return explanation{response + ": nothing is at that path.", "Check the URL's path, and that the route is deployed."}
	case code == http.StatusMethodNotAllowed:
		return explanation{response + ": the route does not take POST.", "Make the route accept POST requests."}
	case code == http.StatusGone:
		return explanation{response + ", which asks for no more requests.", "If that was a mistake, fix the receiver, then enable the webhook and send what was missed."}
	case code == http.StatusRequestEntityTooLarge:
		return explanation{response + ".", "Raise the receiver's limit on request bodies; an event can be 1 MiB."}
	case code == http.StatusTooManyRequests:
		return explanation{response + ".", "Give the webhook a rate limit that the receiver can keep up with."}
	case code >= 500:
		return explanation{response + ": it, or a proxy in front of it, failed.", "Look in the receiver's log at the time of this attempt."}
	}
	return explanation{response + ".", "Its response may say why. Check that it expects the " + a.Wire().Title + " format."}
}
