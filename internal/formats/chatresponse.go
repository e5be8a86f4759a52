package formats

import (
	"bytes"
	"net/http"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/tidwall/gjson"
)

var teamsStatus = regexp.MustCompile(`Teams endpoint returned HTTP error ([45][0-9][0-9])`)

// EffectiveStatus returns the status by which to judge a response. It differs from the real status when a chat service
// reports an error in the body of a 200, as Teams connectors and Slack's Web API do.
func (f *Format) EffectiveStatus(status int, body []byte) int {
	if status != http.StatusOK {
		return status
	}
	switch f {
	case Teams:
		if match := teamsStatus.FindSubmatch(body); match != nil {
			reported, _ := strconv.Atoi(string(match[1])) // three digits
			return reported
		}
		if bytes.HasPrefix(body, []byte("Webhook message delivery failed")) {
			return http.StatusBadGateway
		}
	case Slack:
		if gjson.GetBytes(body, "ok").Type == gjson.False {
			return http.StatusBadRequest
		}
	}
	return status
}

// ChatReason extracts a chat service's error message from a response body, as one line. It returns "" for an HTML page.
func ChatReason(body []byte) string {
	text := strings.Join(strings.Fields(string(body)), " ")
	switch {
	case strings.HasPrefix(text, "<"):
		return ""
	case strings.HasPrefix(text, "{"):
		for _, path := range []string{"message", "error.message", "error"} {
			if reason := gjson.Get(text, path).Str; reason != "" {
				return strings.Join(strings.Fields(reason), " ")
			}
		}
		return ""
	}
	text, _, _ = strings.Cut(text, " with ContextId") // drop Teams' ids, which differ each time
	return text
}

// Pause returns how long to pause the whole webhook after a chat service's 429. Discord also gives the wait in the body,
// more precisely than in Retry-After.
func (f *Format) Pause(status int, body []byte, retryAfter time.Duration) time.Duration {
	if !f.Chat || status != http.StatusTooManyRequests {
		return 0
	}
	return max(retryAfter, pauseOf(gjson.GetBytes(body, "retry_after").Num))
}

func pauseOf(seconds float64) time.Duration {
	const day = 24 * 60 * 60
	return time.Duration(min(max(seconds, 1), day) * float64(time.Second))
}

// discordSeconds matches the URLs of Discord's API from version 8, which counts waits in seconds.
var discordSeconds = regexp.MustCompile(`/api/v([89]|[1-9][0-9]+)/`)

// PauseForURL is like Pause, but handles Discord's unversioned and older URLs, which count in milliseconds. The webhook
// URLs that Discord hands out are unversioned.
func (f *Format) PauseForURL(url string, status int, body []byte, retryAfter time.Duration) time.Duration {
	if f != Discord || status != http.StatusTooManyRequests || discordSeconds.MatchString(url) {
		return f.Pause(status, body, retryAfter)
	}
	wait := gjson.GetBytes(body, "retry_after")
	switch {
	case wait.Type != gjson.Number || gjson.GetBytes(body, "cloudflare_error").Bool(): // Cloudflare, in front of Discord, counts in seconds
		return f.Pause(status, body, retryAfter)
	case strings.Contains(wait.Raw, "."): // only seconds come with a fraction
		return pauseOf(wait.Num)
	}
	return pauseOf(wait.Num / 1000)
}

// NeedsThread reports whether Discord rejected a message because its channel is a forum.
func (f *Format) NeedsThread(body []byte) bool {
	const forumNeedsThread = 220001
	return f == Discord && gjson.GetBytes(body, "code").Int() == forumNeedsThread
}
