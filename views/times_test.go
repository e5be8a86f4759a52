package views

import (
	"strings"
	"testing"
	"time"

	"github.com/a-h/templ"

	"github.com/sealpost/sealpost/models"
)

func TestNoHelperPrintsTheZeroTime(t *testing.T) {
	now := models.TimeOf(time.Now())
	ctx := WithShell(t.Context(), Shell{Now: now})
	texts := []string{shortTime(ctx, 0), fullTime(ctx, 0), utcTime(0), relative(0, now)}
	for _, component := range []templ.Component{shortTimeText(0), relativeTime(0), relativeAndShortTime(0), timeProperty("Expires", 0), timeText(0, "1 Jan")} {
		var page strings.Builder
		if err := component.Render(ctx, &page); err != nil {
			t.Fatal(err)
		}
		texts = append(texts, page.String())
	}
	for _, text := range texts {
		if strings.ContainsAny(text, "0123456789") {
			t.Errorf("the zero time reads %q", text)
		}
	}
}
