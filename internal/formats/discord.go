package formats

import (
	"net/http"
	"regexp"
	"strings"
	"time"
)

// Discord posts one embed to a channel's webhook.
var Discord = chat(Format{
	Name:  "discord",
	Title: "Discord",
	Rule: "Use the URL of a channel's webhook. Any 2xx is success; network errors, 408, 429 and 5xx are retried nine times " +
		"over about three days, and a 401, 404 or 410 disables the webhook.",
	Headers: []string{"User-Agent"},
	// Discord blocks an IP address that keeps using a deleted webhook or a wrong token.
	goneStatuses: []int{http.StatusUnauthorized, http.StatusNotFound, http.StatusGone},
}, renderDiscord)

// discordAgent has the form that Discord requires.
const discordAgent = "DiscordBot (https://github.com/sealpost/sealpost, 1)"

// Each length is within Discord's limit for its part. With maxFields, their sum is within its limit of 6,000 for an embed.
const (
	discordTitle  = 256
	discordText   = 1400
	discordLabel  = 80
	discordValue  = 320
	discordFooter = 300
	// discordInline is the longest value that is shown beside other fields.
	discordInline = 40
)

type discordMessage struct {
	Embeds          []discordEmbed `json:"embeds"`
	AllowedMentions struct {
		Parse []string `json:"parse"`
	} `json:"allowed_mentions"`
}

type discordEmbed struct {
	Title       string         `json:"title"`
	Description string         `json:"description,omitempty"`
	Colour      int            `json:"color,omitempty"`
	Fields      []discordField `json:"fields,omitempty"`
	Footer      struct {
		Text string `json:"text"`
	} `json:"footer"`
	Timestamp string `json:"timestamp"`
}

type discordField struct {
	Name   string `json:"name"`
	Value  string `json:"value"`
	Inline bool   `json:"inline"`
}

var discordColours = map[severity]int{good: 0x2e9e5b, warning: 0xd99a1b, bad: 0xd13b3b}

// escapeDiscord also joins lines, because headings and lists are markup only at the start of one.
func escapeDiscord(r rune) string {
	switch {
	case r == '@':
		return "@" + zeroWidthSpace
	case r == '\n':
		return " "
	case strings.ContainsRune("\\*_~`|<>[]#", r):
		return `\` + string(r)
	}
	return string(r)
}

var discordListItem = regexp.MustCompile(`^(-|\+|[0-9]+[.)])\s`)

// discordMarkdown escapes text. It also stops Discord from rendering it as a list or a link, where the escapes would be
// visible.
func discordMarkdown(text string, limit int) string {
	if discordListItem.MatchString(text) {
		text = zeroWidthSpace + text
	}
	return escapeAndTruncate(strings.ReplaceAll(text, "://", ":"+zeroWidthSpace+"//"), limit, escapeDiscord)
}

func renderDiscord(c card) Request {
	embed := discordEmbed{
		Title:       discordMarkdown(c.title, discordTitle),
		Description: discordMarkdown(c.text, discordText),
		Colour:      discordColours[c.severity],
		Timestamp:   c.at.UTC().Format(time.RFC3339),
	}
	embed.Footer.Text = escapeAndTruncate(c.footer, discordFooter, func(r rune) string { return string(r) }) // a footer has no markup
	for _, f := range c.fields {
		embed.Fields = append(embed.Fields, discordField{
			Name:   discordMarkdown(f.label, discordLabel),
			Value:  discordMarkdown(f.value, discordValue),
			Inline: len(f.value) <= discordInline,
		})
	}
	message := discordMessage{Embeds: []discordEmbed{embed}}
	message.AllowedMentions.Parse = []string{}
	return Request{Headers: []Header{{"User-Agent", discordAgent}}, Body: encode(message)}
}
