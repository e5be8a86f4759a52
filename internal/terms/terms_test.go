package terms

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
)

func TestWhatFindsWhat(t *testing.T) {
	for _, c := range []struct {
		data          string
		finds, misses []string
	}{
		{`{"order":{"lines":[{"id":4711}]}}`, []string{"4711", " 4711 ", "#4711", `"4711"`, "4711.", "4711.0", `"id": 4711,`, "\ufeff4711\r\n"}, []string{"471", "47110", "id", "order 4711"}},
		{`{"id":"4711"}`, []string{"4711"}, []string{"04711"}},
		{`{"n":9007199254740993}`, []string{"9007199254740993"}, []string{"9007199254740992"}},
		{`{"amount":49.90,"big":1.0E7,"round":100}`, []string{"49.9", "49.90", "49.900", "10000000", "1.0e7", "100"}, []string{"49", "1", "10"}},
		{`{"version":"1.10"}`, []string{"1.10"}, []string{"1.1", "10"}},
		{`{"name":"Jürgen  Stra\u00dfe\n"}`, []string{"JÜRGEN STRASSE", "ju\u0308rgen\u00a0straße"}, []string{"jürgen", "jurgen strasse"}},
		{`["ΟΔΟΣ","İzmir","Işık"]`, []string{"οδος", "izmir", "IŞIK"}, nil},
		{`["api.one.example:8443","www.two.example/x","a.b.c.d.e.f.g.h.i.j"]`, []string{"one.example", "two.example", "c.d.e.f.g.h.i.j"}, []string{"b.c.d.e.f.g.h.i.j"}},
		{`{"note":"Error: (none)."}`, []string{"error: (none)."}, []string{"none"}},
		{`{"host":"A.Shop.Example.com."}`, []string{"example.com", "shop.example.com", "*.example.com", "https://EXAMPLE.com/"}, []string{"com", "https://example.com/x", "ample.com", "b.shop.example.com"}},
		{`{"link":"https://bücher.example/x?y"}`, []string{"BÜCHER.example", "xn--bcher-kva.example"}, []string{"x"}},
		{`{"name":"*.example.com"}`, []string{"app.example.com", "example.com"}, []string{"a.b.example.com"}},
		{`{"ip":"192.0.2.10","mail":"ann@example.com"}`, []string{"192.0.2.10", "<Ann@Example.com>"}, []string{"2.10", "example.com"}},
		{`{"invoice":"INV-7"}`, []string{"ＩＮＶ－７", "ｉｎｖー７", "「INV-7」", "INV‑7", "　＃ＩＮＶ－７。"}, []string{"ＩＮＶ－８"}},
		{`["ＩＮＶ－７","カタログ"]`, []string{"ｉｎｖ－７", `"ＩＮＶ－７"`, "ｶﾀﾛｸﾞ"}, nil},
		{`{"on":true,"none":null,"blank":""}`, nil, []string{"true", "null", `""`}},
	} {
		document := Document{Data: []byte(c.data)}
		for _, typed := range slices.Concat(c.finds, c.misses) {
			if got, want := Parse(typed).Matches(document), slices.Contains(c.finds, typed); got != want {
				t.Errorf("%q in %s: found is %t", typed, c.data, got)
			}
		}
	}
}

func TestValuesInASentence(t *testing.T) {
	for typed, want := range map[string][]string{
		"Where is order #4711?":                     {"4711"},
		"We got nothing for example.com yesterday.": {"example.com"},
		`{"invoice":"INV-7"}`:                       {"INV-7"},
		"invoice=INV-7":                             {"INV-7"},
		"**INV-7**":                                 {"INV-7"},
		"INV-7's webhook":                           {"INV-7"},
		"mailto:ann@example.com":                    {"ann@example.com"},
		"No INV-7 at 10:30 on 24.12.2026":           {"INV-7"},
		"the batch of 2026-12-24":                   {"2026-12-24"},
		`{"data":{"invoice":"INV-7","n":12}}`:       {"INV-7", "12"},
		"invoice=INV-7&n=12":                        {"INV-7", "12"},
		"YWJjMQ==":                                  nil,
		"INV-7 since 24 December 2026, or Dec 23rd": {"INV-7"},
		"INV-7 at 3pm or 2026-12-25T03:30:00Z":      {"INV-7"},
		"order 47 may be late":                      {"47"},
		"ord_1 or ann@example.com":                  {"ord_1", "ann@example.com"},
		"https://shop.example.com/orders/1":         {"shop.example.com"},
		"請求書INV-7が届いていません":                          {"INV-7"},
		"「ＩＮＶ－７」のデータ、まだですか？":                        {"INV-7"},
		"订单：4711，还有example.com。":                    {"4711", "example.com"},
		"주문 ord_1이 없습니다":                            {"ord_1"},
		"nothing for 例え.jp":                         {"例え.jp"},
		"ＩＮＶ－７":                                     nil,
		"4711":                                      nil,
		"no such thing.":                            nil,
	} {
		if got := Values(typed); !slices.Equal(got, want) {
			t.Errorf("%s: %q", typed, got)
		}
	}
}

// An index on disk holds these hashes, so they must never change without a migration.
func TestHashesAreStoredData(t *testing.T) {
	got := slices.Collect(Document{Labels: []string{"Key 1"}, Data: []byte(`{"a":["A.b.example",1.50]}`)}.Terms())
	if want := []string{"key 1", "a.b.example", "b.example", "1.50", "1.5"}; !slices.Equal(got, want) {
		t.Errorf("the terms are %q", got)
	}
	if got := Hash("a"); got != 0xd24ec4f1a98c6e5b {
		t.Errorf("the hash is %#x", got)
	}
}

func FuzzEveryStringIsFoundByItself(f *testing.F) {
	for _, seed := range []string{"4711", "a.example", "İ ẞ", `"x": y`, "http://[", "...", "\u200b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		text = strings.ToValidUTF8(text, "")
		data, _ := json.Marshal([]string{text})
		if strings.TrimSpace(text) != "" && !Parse(text).Matches(Document{Data: data}) {
			t.Errorf("%q is not found in %s", text, data)
		}
	})
}
