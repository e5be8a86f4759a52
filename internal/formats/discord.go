package formats

import (
	"net/http"
	"regexp"
	"strings"
	"time"
)

// Discord executes a channel's webhook, with one embed.
var Discord = chat(Format{
	Name:  "discord",
	Title: "Discord",
	Rule: "Use the URL of a channel's webhook. Any 2xx is success; network errors, 408, 429 and 5xx are retried nine times " +
		"over about three days, and a 401, 404 or 410 disables the webhook.",
	Headers: []string{"User-Agent"},
	// Discord blocks an address that goes on using a deleted webhook or a wrong token.
	gone: []int{http.StatusUnauthorized, http.StatusNotFound, http.StatusGone},
}, renderDiscord)

// discordAgent has the form that Discord requires.
const discordAgent = "DiscordBot (https://github.com/sealpost/sealpost, 1)"

// Each of these is within Discord's limit, and with maxFields they are within its 6,000 for the whole.
const (
	discordTitle  = 256
	discordText   = 1400
	discordLabel  = 80
	discordValue  = 320
	discordFooter = 300
	// discordInline is the longest value that shares its row.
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

var discordColours = map[mood]int{good: 0x2e9e5b, warning: 0xd99a1b, bad: 0xd13b3b}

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

// discordMarkdown also keeps a text from being a list or a link, in which escapes would show.
func discordMarkdown(text string, limit int) string {
	if discordListItem.MatchString(text) {
		text = zeroWidthSpace + text
	}
	return fit(strings.ReplaceAll(text, "://", ":"+zeroWidthSpace+"//"), limit, escapeDiscord)
}

func renderDiscord(c card) Request {
	embed := discordEmbed{
		Title:       discordMarkdown(c.title, discordTitle),
		Description: discordMarkdown(c.text, discordText),
		Colour:      discordColours[c.mood],
		Timestamp:   c.at.UTC().Format(time.RFC3339),
	}
	embed.Footer.Text = fit(c.footer, discordFooter, func(r rune) string { return string(r) }) // a footer has no markup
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
