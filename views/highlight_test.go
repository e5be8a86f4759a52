package views

import (
	"html"
	"regexp"
	"strings"
	"testing"
)

func renderHighlighted(t *testing.T, text string) string {
	var page strings.Builder
	if err := highlighted(text).Render(t.Context(), &page); err != nil {
		t.Fatal(err)
	}
	return page.String()
}

func TestHighlightingTellsNamesFromValues(t *testing.T) {
	got := renderHighlighted(t, `{"a" : ["b", -1.50, null], "cut`)
	want := `{<span class="hl-name">"a"</span> : [<span class="hl-text">"b"</span>, <span class="hl-number">-1.50</span>, ` +
		`<span class="hl-word">null</span>], "cut`
	if got = html.UnescapeString(got); got != want {
		t.Errorf("got %s", got)
	}
}

var ownSpans = regexp.MustCompile(`<span class="hl-[a-z]+">|</span>`)

func FuzzHighlightingKeepsTextAsText(f *testing.F) {
	for _, seed := range []string{`{"<b>":"</span>&amp;"}`, `[1e9,{"a":[]}] <i>`, `<html>`, `{"a":tru`, `{}{}"x"`, "[\n"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		plain := ownSpans.ReplaceAllString(renderHighlighted(t, text), "")
		if strings.ContainsAny(plain, "<>") || html.UnescapeString(plain) != text {
			t.Errorf("%q became %q", text, plain)
		}
	})
}
