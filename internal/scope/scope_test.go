package scope

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

func TestDomain(t *testing.T) {
	for typed, want := range map[string]string{
		" Example.COM. ": "example.com", "*.Example.com": "*.example.com", "BÜCHER.example": "xn--bcher-kva.example",
		"XN--BCHER-KVA.example": "xn--bcher-kva.example", "_acme.example.com": "_acme.example.com", "R3---sn.example": "r3---sn.example",
		"例え。テスト": "xn--r8jz45g.xn--zckzah", "192.0.2.1": "192.0.2.1", "2001:DB8::1": "2001:db8::1",
		"": "", "*": "", "*.": "", "a..b": "", "a b.com": "", "a.*.com": "", "-a.com": "", "https://a.com": "", "a.com/x": "", "a\x00.com": "",
		strings.Repeat("a", 64) + ".com": "", strings.Repeat("a.", 130) + "com": "",
	} {
		if got, err := Domain(typed); got != want || (err == nil) != (want != "") {
			t.Errorf("Domain(%q) = %q, %v; want %q", typed, got, err, want)
		}
	}
}

func TestMatches(t *testing.T) {
	for _, c := range []struct {
		scope, data string
		want        bool
	}{
		{`{"type":"all"}`, `{}`, true},
		{`{"type":"cert_id","cert_id":123}`, `{"cert_id":"123"}`, true},
		{`{"type":"cert_id","cert_id":"123"}`, `{"certificate":{"id":123}}`, true},
		{`{"type":"cert_id","cert_id":123}`, `{"cert_id":1234}`, false},
		{`{"type":"cert_id","cert_id":123}`, `{"cert_id":9,"certificate":{"id":123}}`, false},
		{`{"type":"cert_id","cert_id":123}`, `{"cert_id":null,"certificate":{"id":123}}`, true},
		{`{"type":"cert_id","cert_id":9007199254740993}`, `{"cert_id":9007199254740992}`, false},
		{`{"type":"cert_id","cert_id":123}`, `{}`, false},
		{`{"type":"domain","domain":"example.com"}`, `{"domains":["other.com","EXAMPLE.com."]}`, true},
		{`{"type":"domain","domain":"example.com"}`, `{"domains":["other.com"],"domain":"example.com"}`, false},
		{`{"type":"domain","domain":"example.com"}`, `{"url":"https://example.com:8443/path"}`, true},
		{`{"type":"domain","domain":"example.com"}`, `{"certificate":{"commonName":"example.com"}}`, true},
		{`{"type":"domain","domain":"example.com"}`, `{"domain_name":"app.example.com"}`, false},
		{`{"type":"domain","domain":"example.com"}`, `{"domain":"*.example.com"}`, false},
		{`{"type":"domain","domain":"example.com"}`, `{"domain":7}`, false},
		{`{"type":"domain","domain":"bücher.example"}`, `{"domain":"xn--bcher-kva.example"}`, true},
		{`{"type":"domain","domain":"*.example.com"}`, `{"domain":"a.b.example.com"}`, true},
		{`{"type":"domain","domain":"*.example.com"}`, `{"domain":"example.com"}`, false},
		{`{"type":"domain","domain":"*.example.com"}`, `{"domain":"badexample.com"}`, false},
		{`{"type":"domain","domain":"app.example.com"}`, `{"domain":"*.example.com"}`, true},
		{`{"type":"domain","domain":"a.app.example.com"}`, `{"domain":"*.example.com"}`, false},
	} {
		var s Scope
		err := json.Unmarshal([]byte(c.scope), &s)
		if err == nil {
			s, err = s.Normalize()
		}
		if got := s.Matches(Subject{}.Complete([]byte(c.data))); err != nil || got != c.want {
			t.Errorf("%s with %s: %t, %v", c.scope, c.data, got, err)
		}
	}
}

func TestGivenSubjectOutranksTheData(t *testing.T) {
	given := Subject{CertID: "1", Domains: []string{"a.com"}}
	if got := given.Complete([]byte(`{"cert_id":2,"domain":"b.com"}`)); !reflect.DeepEqual(got, given) {
		t.Errorf("got %v", got)
	}
}

func TestSubscribed(t *testing.T) {
	for pattern, want := range map[string]bool{
		"*": true, "ssl_panel.*": true, "ssl_panel.ca_chat.*": true, "SSL_Panel.ca_chat.new": true,
		"ssl_panel": false, "ssl.*": false, "ssl_panel.ca_chat.new.*": false,
	} {
		if got := Subscribed([]string{pattern}, "ssl_panel.ca_chat.new"); got != want {
			t.Errorf("%s: %t", pattern, got)
		}
	}
}

var (
	label = rapid.StringMatching(`[a-zäöéñ][a-z0-9]{0,8}`)
	name  = rapid.Map(rapid.SliceOfN(label, 1, 4), func(labels []string) string { return strings.Join(labels, ".") })
)

func reaches(t rapid.TB, scope, event string) bool {
	s, err := Scope{Type: ByDomain, Domain: scope}.Normalize()
	if err != nil {
		t.Fatal(err)
	}
	return s.Matches(Subject{}.Complete([]byte(`{"domain":"` + event + `"}`)))
}

func TestDomainScopeProperties(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		base, one, deep := name.Draw(t, "base"), label.Draw(t, "one"), name.Draw(t, "deep")
		for _, c := range []struct {
			law          string
			scope, event string
			want         bool
		}{
			{"case and a trailing dot do not matter", strings.ToUpper(base) + ".", base, true},
			{"a wildcard scope takes every subdomain", "*." + base, deep + "." + base, true},
			{"a wildcard scope does not take its parent", "*." + base, base, false},
			{"a wildcard scope stops at a label's edge", "*." + base, one + base, false},
			{"a plain scope takes no subdomain", base, deep + "." + base, false},
			{"a wildcard event reaches one label", one + "." + base, "*." + base, true},
			{"a wildcard event reaches no deeper", one + "." + deep + "." + base, "*." + base, false},
		} {
			if reaches(t, c.scope, c.event) != c.want {
				t.Errorf("%s: scope %s, event %s", c.law, c.scope, c.event)
			}
		}
	})
}

func FuzzDomain(f *testing.F) {
	for _, seed := range []string{"Example.com.", "*.bücher.example", "xn--a", "ß.de", "a\u200db.com", "::ffff:1.2.3.4", "１.２.３.４", "r3---ü.com"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, typed string) {
		once, err := Domain(typed)
		if err != nil {
			return
		}
		if twice, err := Domain(once); err != nil || twice != once {
			t.Errorf("%q gives %q, which gives %q, %v", typed, once, twice, err)
		}
		if once != strings.ToLower(once) || strings.ContainsFunc(once, func(r rune) bool { return r <= ' ' || r > '~' }) {
			t.Errorf("%q gives %q", typed, once)
		}
	})
}

func FuzzMatches(f *testing.F) {
	f.Add("*.example.com", `{"domains":["a.example.com",7],"cert_id":1}`)
	f.Add("app.example.com", `{"url":"http://[::1]/","certificate":{"id":"x","commonName":"*.example.com"}}`)
	f.Fuzz(func(t *testing.T, domain, data string) {
		subject := Subject{}.Complete([]byte(data))
		for _, own := range subject.Domains {
			if s, err := (Scope{Type: ByDomain, Domain: own}).Normalize(); err != nil || !s.Matches(subject) {
				t.Errorf("an event for %q misses that very scope: %v", own, err)
			}
		}
		if s, err := (Scope{Type: ByDomain, Domain: domain}).Normalize(); err == nil && s.Matches(subject) && len(subject.Domains) == 0 {
			t.Errorf("the scope %q took an event with no domain", domain)
		}
	})
}
