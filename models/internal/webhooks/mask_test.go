package webhooks

import (
	"encoding/json"
	"strings"
	"testing"
)

func TestMaskingHidesTheQueryAndThePassword(t *testing.T) {
	for text, want := range map[string]string{
		"https://a.example/hook":                      "https://a.example/hook",
		"https://a.example/@me?":                      "https://a.example/@me?",
		"https://a.example?c2VjcmV0==":                "https://a.example?[redacted]",
		`https://a.example/?a=1&token=x"y;z)w#end`:    "https://a.example/?[redacted]",
		"https://user:p@ss@a.example/hook?to=a@b.com": "https://[redacted]@a.example/hook?[redacted]",
	} {
		if got := MaskURL(text); got != want {
			t.Errorf("MaskURL(%s) = %s, want %s", text, got, want)
		}
		for _, frame := range []string{"url: URL; format: svix", "are not followed (to URL)"} {
			if got := MaskText(strings.Replace(frame, "URL", text, 1)); got != strings.Replace(frame, "URL", want, 1) {
				t.Errorf("MaskText of %s gives %s", text, got)
			}
		}
		encoded, _ := json.Marshal([]string{text, "next"})
		var decoded []string
		if err := json.Unmarshal(MaskJSON(encoded), &decoded); err != nil || strings.Contains(decoded[0], "=") || decoded[1] != "next" {
			t.Errorf("MaskJSON(%s) gives %q, %v", encoded, decoded, err)
		}
	}
}

func TestAnEchoOfTheQueryIsHiddenHoweverItIsDecoded(t *testing.T) {
	redactor := RedactorOfURL("https://a.example/?token=ab%2Bcd+ef&c2VjcmV0==&key=größe&v=2")
	for _, echo := range []string{"ab%2Bcd+ef", "ab+cd ef", "ab+cd+ef", "c2VjcmV0", "größe", "gr%C3%B6%C3%9Fe"} {
		if got := redactor.Text("v2 has " + echo); got != "v2 has [redacted]" {
			t.Errorf("%s gives %s", echo, got)
		}
	}
}
