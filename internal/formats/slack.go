package formats

import (
	"net/http"
	"strings"
)

// Slack posts to an incoming webhook, in Block Kit.
var Slack = chat(Format{
	Name:  "slack",
	Title: "Slack",
	Rule: "Use the URL of an incoming webhook. Any 2xx is success; network errors, 408, 429 and 5xx are retried nine times " +
		"over about three days, and a 404 or 410 disables the webhook.",
	goneStatuses: []int{http.StatusNotFound, http.StatusGone},
}, renderSlack)

// Slack's limits, in characters. A field's label and value together are well within its limit of 2,000.
const (
	slackHeader = 150
	slackText   = 3000
	slackLabel  = 100
	slackValue  = 500
)

type slackMessage struct {
	// Text is for notifications, and for services that ignore Blocks.
	Text        string       `json:"text"`
	Markdown    bool         `json:"mrkdwn"`
	UnfurlLinks bool         `json:"unfurl_links"`
	UnfurlMedia bool         `json:"unfurl_media"`
	Blocks      []slackBlock `json:"blocks"`
}

type slackBlock struct {
	Type     string           `json:"type"`
	Text     slackPlainText   `json:"text,omitzero"`
	Fields   []slackPlainText `json:"fields,omitempty"`
	Elements []slackPlainText `json:"elements,omitempty"`
}

// slackPlainText is a text object in which Slack interprets neither markup nor mentions.
type slackPlainText struct {
	Type  string `json:"type"`
	Text  string `json:"text"`
	Emoji bool   `json:"emoji"`
}

func slackPlain(escaped string) slackPlainText {
	return slackPlainText{Type: "plain_text", Text: escaped}
}

func escapeSlack(r rune) string {
	switch r {
	case '&':
		return "&amp;"
	case '<':
		return "&lt;"
	case '>':
		return "&gt;"
	}
	return string(r)
}

func renderSlack(c card) Request {
	title := escapeAndTruncate(c.title, slackHeader, escapeSlack)
	blocks := []slackBlock{{Type: "header", Text: slackPlain(title)}}
	if c.text != "" {
		blocks = append(blocks, slackBlock{Type: "section", Text: slackPlain(escapeAndTruncate(c.text, slackText, escapeSlack))})
	}
	if len(c.fields) > 0 {
		section := slackBlock{Type: "section"}
		for _, f := range c.fields {
			text := escapeAndTruncate(f.label, slackLabel, escapeSlack) + ":\n" + escapeAndTruncate(f.value, slackValue, escapeSlack)
			section.Fields = append(section.Fields, slackPlain(text))
		}
		blocks = append(blocks, section)
	}
	footer := escapeAndTruncate(c.footerWithTime(), slackText, escapeSlack)
	blocks = append(blocks, slackBlock{Type: "context", Elements: []slackPlainText{slackPlain(footer)}})
	return Request{Body: encode(slackMessage{Text: slackFallback(c), Blocks: blocks})}
}

// With maxFields, these keep a message's text within the 4,000 characters that Slack advises.
const (
	fallbackText   = 900
	fallbackLabel  = 60
	fallbackValue  = 180
	fallbackFooter = 300
)

// codeLine starts a line of an indented code block in Markdown.
const codeLine = "\n    "

// slackFallback renders the whole card as text. Mattermost shows only this, and treats it as Markdown regardless of mrkdwn.
// The data therefore goes in a code block, which needs no escapes that would show in Slack's notifications.
func slackFallback(c card) string {
	lines := []string{escapeAndTruncate(c.title, slackHeader, escapeFallback) + "\n"}
	if c.text != "" {
		lines = append(lines, escapeAndTruncate(c.text, fallbackText, escapeFallback))
	}
	for _, f := range c.fields {
		lines = append(lines, escapeAndTruncate(f.label, fallbackLabel, escapeFallback)+": "+escapeAndTruncate(f.value, fallbackValue, escapeFallback))
	}
	lines = append(lines, escapeAndTruncate(c.footerWithTime(), fallbackFooter, escapeFallback))
	return strings.Join(lines, codeLine)
}

func escapeFallback(r rune) string {
	switch r {
	case '@':
		return "@" + zeroWidthSpace
	case '\n', '\u2028', '\u2029', '\u2424': // some Markdown parsers end a line at each of these
		return codeLine
	}
	return escapeSlack(r)
}
