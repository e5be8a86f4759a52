package server

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

// acmeProblem is an ACME authority's account of an error.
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

// challengeReason adds advice if a challenge may have gone to another server, or to none.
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

// refusal is empty while the object can still lead to a certificate.
func (o acmeObject) refusal() string {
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

// readACMEAnswer returns why the authority has refused, if it has, or whether it has issued a certificate.
func readACMEAnswer(status int, body []byte) (refusal string, issued bool) {
	if status < http.StatusBadRequest {
		var object acmeObject
		_ = json.Unmarshal(body, &object) // a certificate is no JSON
		return object.refusal(), object.Certificate != ""
	}
	var problem acmeProblem
	_ = json.Unmarshal(body, &problem) // nor is a proxy's page
	// autocert deals with these two: it takes a new nonce, or the account that exists already.
	if strings.EqualFold(problem.kind(), "badNonce") || status == http.StatusConflict {
		return "", false
	}
	return cmp.Or(problem.reason(), fmt.Sprintf("HTTP %d %s", status, http.StatusText(status))), false
}
