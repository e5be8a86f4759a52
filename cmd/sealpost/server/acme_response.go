package server

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

// acmeProblem is an error response of an ACME server (RFC 8555, section 6.7).
type acmeProblem struct {
	Type        string        `json:"type"`
	Detail      string        `json:"detail"`
	Subproblems []acmeProblem `json:"subproblems"`
}

func (p acmeProblem) kind() string { return p.Type[strings.LastIndex(p.Type, ":")+1:] }

// reason is empty for the zero value.
func (p acmeProblem) reason() string {
	text := strings.Trim(p.kind()+": "+p.Detail, ": ")
	for _, sub := range p.Subproblems {
		text += "; " + sub.reason()
	}
	return text
}

// challengeReason adds advice to the errors that mean that the challenge did not reach this server.
func (p acmeProblem) challengeReason() string {
	if slices.Contains([]string{"connection", "tls", "unauthorized"}, p.kind()) {
		return p.reason() + " (check that the name's port 443 leads to this server)"
	}
	return p.reason()
}

// acmeObject is an order, an authorization or a challenge.
type acmeObject struct {
	Type        string       `json:"type"`
	Status      string       `json:"status"`
	Error       acmeProblem  `json:"error"`
	Challenges  []acmeObject `json:"challenges"`
	Certificate string       `json:"certificate"`
}

// rejection returns why the order has failed, or "" while it can still succeed.
func (o acmeObject) rejection() string {
	reason := o.Error.challengeReason()
	var offered []string
	for _, challenge := range o.Challenges {
		offered = append(offered, challenge.Type)
		reason = cmp.Or(reason, challenge.Error.challengeReason())
	}
	switch {
	case o.Status == "invalid":
		return cmp.Or(reason, "it gave no reason")
	case o.Status != "pending":
		return ""
	case len(offered) > 0 && !slices.Contains(offered, "tls-alpn-01"):
		return "it offers the challenges " + strings.Join(offered, ", ") + ", and Sealpost needs tls-alpn-01"
	}
	return o.Error.challengeReason() // step-ca leaves a challenge pending when it has failed
}

// parseACMEResponse returns the reason if the response is a rejection, and whether a certificate was issued.
func parseACMEResponse(status int, body []byte) (rejection string, issued bool) {
	if status < http.StatusBadRequest {
		var object acmeObject
		_ = json.Unmarshal(body, &object) // the body may be a PEM certificate
		return object.rejection(), object.Certificate != ""
	}
	var problem acmeProblem
	_ = json.Unmarshal(body, &problem) // the body may be a proxy's HTML page
	// autocert handles these two itself: it fetches a new nonce, or uses the existing account.
	if strings.EqualFold(problem.kind(), "badNonce") || status == http.StatusConflict {
		return "", false
	}
	return cmp.Or(problem.reason(), fmt.Sprintf("HTTP %d %s", status, http.StatusText(status))), false
}
