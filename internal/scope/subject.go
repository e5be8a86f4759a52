package scope

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/jsontext"
)

// Subject is what an event is about. Any part may be empty.
type Subject struct {
	CertID  ID
	Domains []string // normalized by Domain
	// Channels come only from the publisher, and never from the data.
	Channels []string
}

// Complete fills the empty parts of the subject from an event's data, which is valid JSON or empty. Publishers may put
// anything in the data, so a member with an unusable value is ignored.
func (s Subject) Complete(data []byte) Subject {
	members := map[string]gjson.Result{}
	if bytes.HasPrefix(bytes.TrimSpace(data), []byte("{")) {
		for item := range jsontext.Items(data) {
			quoted, value := jsontext.Member(item)
			switch name := gjson.ParseBytes(quoted).Str; name {
			case "cert_id", "certificate", "domains", "domain_name", "domain", "url":
				members[name] = gjson.ParseBytes(value)
			}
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

// ID is a platform's identifier for a certificate, an order or a user. JSON may spell it as an
// integer or a string; 123 and "123" are the same ID, and it is written back as the integer.
type ID string

// ParseID trims and checks an identifier.
func ParseID(text string) (ID, error) {
	text = strings.TrimSpace(text)
	if len(text) > 128 || !utf8.ValidString(text) || strings.ContainsFunc(text, unicode.IsControl) {
		return "", errors.New("an id is at most 128 characters, without control characters")
	}
	return ID(text), nil
}

// Int returns the identifier as an integer, or 0 when it is not a positive one.
func (id ID) Int() int64 {
	n, err := strconv.ParseInt(string(id), 10, 64)
	if err != nil || n < 0 || strconv.FormatInt(n, 10) != string(id) {
		return 0
	}
	return n
}

// MarshalJSON writes an integer where it can.
func (id ID) MarshalJSON() ([]byte, error) {
	if id.Int() > 0 {
		return []byte(id), nil
	}
	return json.Marshal(string(id))
}

// UnmarshalJSON accepts a string, a whole number that is not negative, or null.
func (id *ID) UnmarshalJSON(raw []byte) (err error) {
	var text string
	if json.Unmarshal(raw, &text) != nil {
		if text = string(raw); strings.Trim(text, "0123456789") != "" {
			return errors.New("an id is a string or a whole number")
		}
	}
	*id, err = ParseID(text)
	return err
}
