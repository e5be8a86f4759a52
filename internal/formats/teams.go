package formats

import "net/http"

// Teams posts an Adaptive Card to a Microsoft Teams workflow.
var Teams = chat(Format{
	Name:  "teams",
	Title: "Microsoft Teams",
	Rule: "Use the URL of a workflow that posts a webhook's card. Any 2xx is success, unless its body reports an error; " +
		"network errors, 408, 429 and 5xx are retried nine times over about three days, and a 410 disables the webhook.",
	goneStatuses: []int{http.StatusGone},
}, renderTeams)

// A message may have about 28 KB. These limits, in characters, keep it below that even if each takes three bytes.
const (
	teamsTitle = 200
	teamsText  = 2000
	teamsLabel = 80
	teamsValue = 400
)

type teamsMessage struct {
	Type        string            `json:"type"`
	Attachments []teamsAttachment `json:"attachments"`
}

type teamsAttachment struct {
	ContentType string    `json:"contentType"`
	ContentURL  *string   `json:"contentUrl"`
	Content     teamsCard `json:"content"`
}

type teamsCard struct {
	Schema  string       `json:"$schema"`
	Type    string       `json:"type"`
	Version string       `json:"version"`
	Body    []teamsBlock `json:"body"`
}

// teamsBlock is a RichTextBlock. A TextBlock and a FactSet would read their text as Markdown.
type teamsBlock struct {
	Type    string     `json:"type"`
	Spacing string     `json:"spacing,omitempty"`
	Inlines []teamsRun `json:"inlines"`
}

type teamsRun struct {
	Type   string `json:"type"`
	Text   string `json:"text"`
	Size   string `json:"size,omitempty"`
	Weight string `json:"weight,omitempty"`
	Colour string `json:"color,omitempty"`
	Subtle bool   `json:"isSubtle,omitempty"`
}

var teamsColours = map[severity]string{good: "Good", warning: "Warning", bad: "Attention"}

// escapeTeams breaks up <at> and {{DATE()}}, which have no escapes. It also replaces the two
// characters that would take six bytes in JSON.
func escapeTeams(r rune) string {
	switch r {
	case '<', '{':
		return string(r) + zeroWidthSpace
	case '\u2028', '\u2029':
		return "\n"
	}
	return string(r)
}

func teamsParagraph(spacing string, runs ...teamsRun) teamsBlock {
	for i := range runs {
		runs[i].Type = "TextRun"
	}
	return teamsBlock{Type: "RichTextBlock", Spacing: spacing, Inlines: runs}
}

func renderTeams(c card) Request {
	title := teamsRun{Text: escapeAndTruncate(c.title, teamsTitle, escapeTeams), Size: "Medium", Weight: "Bolder", Colour: teamsColours[c.severity]}
	body := []teamsBlock{teamsParagraph("", title)}
	if c.text != "" {
		body = append(body, teamsParagraph("", teamsRun{Text: escapeAndTruncate(c.text, teamsText, escapeTeams)}))
	}
	for _, f := range c.fields {
		label := teamsRun{Text: escapeAndTruncate(f.label, teamsLabel, escapeTeams) + ": ", Weight: "Bolder"}
		body = append(body, teamsParagraph("Small", label, teamsRun{Text: escapeAndTruncate(f.value, teamsValue, escapeTeams)}))
	}
	footer := escapeAndTruncate(c.footerWithTime(), teamsValue, escapeTeams)
	body = append(body, teamsParagraph("", teamsRun{Text: footer, Size: "Small", Subtle: true}))
	return Request{Body: encode(teamsMessage{Type: "message", Attachments: []teamsAttachment{{
		ContentType: "application/vnd.microsoft.card.adaptive",
		Content: teamsCard{
			Schema:  "http://adaptivecards.io/schemas/adaptive-card.json",
			Type:    "AdaptiveCard",
			Version: "1.2",
			Body:    body,
		},
	}}})}
}
