package scope

import (
	"net/url"
	"slices"
	"strings"

	"github.com/tidwall/gjson"
)

// Subject is what an event is about. Any part may be empty.
type Subject struct {
	CertID  ID
	Domains []string // normalized by Domain
	// Channels come only from the publisher, and never from the data.
	Channels []string
}

// Complete fills the empty parts of the subject from an event's data. Publishers may put anything in the data, so a member
// with an unusable value is ignored.
func (s Subject) Complete(data []byte) Subject {
	members := map[string]gjson.Result{}
	for key, value := range gjson.ParseBytes(data).ForEach {
		switch key.Str {
		case "cert_id", "certificate", "domains", "domain_name", "domain", "url":
			members[key.Str] = value
		}
	}
	certificate := members["certificate"]
	for _, member := range []gjson.Result{members["cert_id"], certificate.Get("id")} {
		if s.CertID == "" && member.Exists() {
			_ = s.CertID.UnmarshalJSON([]byte(member.Raw))
		}
	}
	for _, member := range []gjson.Result{members["domains"], members["domain_name"], members["domain"], members["url"], certificate.Get("commonName")} {
		if len(s.Domains) == 0 {
			s.Domains = domainsIn(member)
		}
	}
	return s
}

// MaxDomains is the most names that one event or certificate may have.
const MaxDomains = 1000

func domainsIn(member gjson.Result) (domains []string) {
	for _, item := range member.Array() {
		name, err := Domain(Host(item.Str))
		if err == nil && len(domains) < MaxDomains && !slices.Contains(domains, name) {
			domains = append(domains, name)
		}
	}
	return domains
}

// Host returns the host of a URL, and any other text unchanged.
func Host(text string) string {
	if strings.Contains(text, "://") {
		if u, err := url.Parse(strings.TrimSpace(text)); err == nil {
			return u.Hostname()
		}
	}
	return text
}
