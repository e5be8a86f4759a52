package views

import (
	"cmp"
	"context"
	"regexp"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models"
)

// auditLine is an audit entry as a sentence: the actor, then did, then the object.
type auditLine struct {
	icon, did, object string
	// renamed means that object is the current name, because the entry did not record the name at that time.
	renamed bool
	// detail is a second sentence, for an entry without a list of changes.
	detail string
}

var auditPhrases = map[string]string{
	"account.created":              "added the account",
	"account.updated":              "changed the account",
	"account.deleted":              "deleted the account",
	"portal_link.created":          "created a portal link for",
	"user.created":                 "added the user",
	"user.updated":                 "changed the access of",
	"user.deleted":                 "removed the user",
	"password_link.created":        "created a password link for",
	"password.changed":             "changed the password of",
	"key.created":                  "created the key",
	"key.revoked":                  "revoked the key",
	"master_key.changed":           "changed the master key",
	"webhook.created":              "added the webhook",
	"webhook.updated":              "changed the webhook",
	"webhook.enabled":              "enabled the webhook",
	"webhook.disabled":             "disabled the webhook",
	"webhook.deleted":              "deleted the webhook",
	"webhook.paused":               "paused the webhook",
	"webhook.resumed":              "resumed the webhook",
	"account.paused":               "paused all deliveries of",
	"account.resumed":              "resumed the deliveries of",
	"installation.paused":          "paused",
	"installation.resumed":         "resumed",
	"operation.cancel":             "cancelled",
	"operation.resend":             "resent",
	"operation.stopped":            "stopped",
	"webhook.recovered":            "resent missed deliveries to",
	"webhook.secret_rotated":       "rotated the secret of",
	"webhook.secret_read":          "read the secret of",
	"delivery.response_erased":     "erased the response to",
	"event_type.deleted":           "deleted the event type",
	"delivery.resent":              "resent",
	"inbox.created":                "added",
	"inbox.updated":                "changed",
	"inbox.deleted":                "deleted",
	"settings.updated":             "changed",
	"alert_address.added":          "added the alert address",
	"alert_address.confirmed":      "confirmed the alert address",
	"alert_address.updated":        "changed the alert address",
	"alert_address.removed":        "removed the alert address",
	"user.signed_in":               "signed in",
	"user.sign_in_failed":          "could not sign in",
	"user.link_created":            "created a sign-in link for",
	"user.linked":                  "was linked to",
	"user.groups_changed":          "changed the groups of",
	"second_factor.added":          "set up a second factor for",
	"second_factor.removed":        "removed the second factor of",
	"second_factor.codes_replaced": "made new recovery codes for",
	"data_key.changed":             "changed the data key",
	"event.erased":                 "erased the data of an event of the type",
	"format.saved":                 "saved the format",
	"format.deleted":               "deleted the format",
	"event_type.saved":             "saved the event type",
}

// auditLineOf turns an entry into a sentence. It must handle the targets and details that every earlier release has stored.
func auditLineOf(e models.AuditEntry) auditLine {
	kind, _, _ := strings.Cut(e.Action, ".")
	line := auditLine{icon: "lock", did: cmp.Or(auditPhrases[e.Action], e.Action), object: e.Target}
	switch kind {
	case "session":
		line.did = when(e.Detail == "all others", "ended all their other sessions", "ended one of their sessions")
		line.object = ""
		line.detail = when(e.Detail == "all others" || e.Detail == "", "", "It was at "+e.Detail)
	case "event":
		line.icon = "trash-2"
		line.object = e.Detail
	case "account", "portal_link":
		line.icon = "building-2"
		line.object = cmp.Or(e.RecordedName, accountInDetail(e), e.AccountName, e.Target)
		line.detail = when(e.Action == "account.updated", "It became "+e.Detail, when(kind == "portal_link" || e.Action == "account.paused", e.Detail, ""))
	case "settings":
		line.icon = "settings"
		line.object = "the settings"
		line.detail = labelChanges(e.Detail)
	case "alert_address":
		line.icon = "bell"
		line.detail = when(e.Detail == "", "", "Its alerts now lead to "+e.Detail)
	case "user", "password", "password_link", "second_factor":
		if e.Target == "" { // a sign-in
			line.detail = when(e.Action == "user.signed_in", "By ", "") + e.Detail
			break
		}
		line.icon = "users"
		if role, accounts, several := strings.Cut(e.Detail, ", "); role != "" {
			line.detail = "Role: " + role + when(several, ". Accounts: "+accounts, "")
		}
	case "key":
		line.icon = "key-round"
		line.object = e.Detail
		if i := strings.LastIndex(e.Detail, ", "); i >= 0 && e.Action == "key.created" {
			line.object = e.Detail[:i]
			line.detail = "Permissions: " + keyPermissions(models.Role(e.Detail[i+len(", "):]), e.AccountKey == "")
		}
	case "webhook":
		line.icon = "webhook"
		then := cmp.Or(e.RecordedName, urlInDetail(e))
		line.object = cmp.Or(address(cmp.Or(then, e.TargetName)), "that has since been removed")
		line.renamed = then == "" && e.TargetName != ""
		line.detail = webhookDetail(e, then)
	case "delivery":
		line.icon = "send"
		line.object = cmp.Or(e.Detail, "a delivery")
	case "installation":
		line.icon = "pause"
		line.object = "the deliveries of all accounts"
		line.detail = e.Detail
	case "operation":
		line.icon = when(e.Action == "operation.cancel", "ban", "send")
		line.object = countInDetail(e) + when(e.RecordedName == "", "", " to "+address(e.RecordedName))
		_, line.detail, _ = strings.Cut(e.Detail, ", ")
		if e.Action == "operation.stopped" {
			line.icon, line.object, line.detail = "x", "an operation", e.Detail
		} else if e.OperationStopped {
			line.did = "began to " + strings.TrimPrefix(e.Action, "operation.")
		}
	case "inbox":
		line.icon = "inbox"
		line.object = "test inbox " + inboxNumber(e.Target)
		line.detail = when(e.Detail == "", "", "It was set to "+strings.Replace(e.Detail, "answers", "answer", 1))
	case "format":
		line.icon = "file-code"
		line.detail = when(e.Detail == "", "", "It was confirmed that "+e.Detail)
	case "event_type":
		line.icon = "tags"
		line.detail = typeDetails.Replace(e.Detail)
	}
	return line
}

var typeDetails = strings.NewReplacer("hidden", "It is hidden from owners", "sample", "Its sample data was changed", ", ", ". ")

// changedField matches the start of each change in the detail of webhook.updated and settings.updated.
var changedField = regexp.MustCompile(`(^|; )[a-z_]+`)

var changeSpelling = strings.NewReplacer(models.Redacted, models.Redacted, "URL: ", "URL: changed to ", "headers: []", "headers: none", ": [", ": ", "]; ", "; ", ": true", ": on", ": false", ": off")

func labelChanges(detail string) string {
	return changedField.ReplaceAllStringFunc(detail, func(match string) string {
		name := strings.TrimPrefix(match, "; ")
		return strings.TrimSuffix(match, name) + fieldLabel(name)
	})
}

// describeChange describes a changed field. It says only "changed" for a secret, and for two masked URLs that look the same.
func describeChange(field, from, to string) string {
	value := func(text string) string {
		const longest = 300
		if _, isInbox := models.InboxID(text); isInbox {
			return address(text)
		}
		text = textenc.Shortener{Limit: longest, Head: longest}.Shorten(text)
		freeText := field == "description" || field == "name"
		return when(text == "", "none", when(freeText, "“"+text+"”", text))
	}
	if value(from) == value(to) {
		return fieldLabel(field) + ": changed"
	}
	return fieldLabel(field) + ": from " + value(from) + " to " + value(to)
}

var (
	urlDetail     = regexp.MustCompile(`^(?:url: )?(?i:(https?://\S+?))(?:; |$)`)
	accountDetail = regexp.MustCompile(`^(.*), number \d+(?:, uid .*)?$`)
)

// urlInDetail returns the webhook's URL at the time of an entry, if its detail starts with that.
func urlInDetail(e models.AuditEntry) string { return firstGroup(urlDetail, e.Detail) }

// accountInDetail returns the account's name at the time of an entry that added or changed it.
func accountInDetail(e models.AuditEntry) string {
	return when(strings.HasPrefix(e.Action, "account."), firstGroup(accountDetail, e.Detail), "")
}

func firstGroup(pattern *regexp.Regexp, text string) string {
	if match := pattern.FindStringSubmatch(text); match != nil {
		return match[1]
	}
	return ""
}

func webhookDetail(e models.AuditEntry, name string) string {
	switch {
	case e.Action == "webhook.updated":
		return strings.TrimSuffix(changeSpelling.Replace(labelChanges(e.Detail)+"; "), "; ")
	case e.Detail == name: // the URL, which the sentence has already
		return ""
	case e.Action == "webhook.recovered":
		return "Queued " + countInDetail(e)
	case strings.Contains(e.Detail, "://") && !strings.Contains(e.Detail, " "):
		return address(e.Detail)
	}
	return e.Detail
}

// countInDetail spells out the start of a detail such as "1200 deliveries".
func countInDetail(e models.AuditEntry) string {
	digits, _, _ := strings.Cut(e.Detail, " ")
	n, _ := strconv.Atoi(digits)
	return CountDeliveries(n)
}

// sourceOf says where a change came from.
func sourceOf(e models.AuditEntry) string {
	return when(e.Door == "automatic", "automatically", "from the "+e.Door)
}

// actorNamed is actorOf for a name that is stored elsewhere, such as with an attempt.
func actorNamed(ctx context.Context, name string) string {
	shown := actorOf(ctx, models.AuditEntry{Actor: name})
	return when(strings.EqualFold(shown, name), name, shown)
}

// actorOf names who made a change. Keys and visitors are stored as "key NAME" and "portal visitor NAME".
func actorOf(ctx context.Context, e models.AuditEntry) string {
	automatic := e.Door == "automatic" && e.Actor == models.DefaultName
	if automatic || e.Actor == product(ctx) || e.Actor == "key --admin-key" && !showsCommands(ctx) && !can(ctx, models.ReadAll) {
		return product(ctx)
	}
	if name, named := strings.CutPrefix(e.Actor, "portal visitor "); named {
		return "Portal visitor “" + name + "”"
	}
	if name, isKey := strings.CutPrefix(e.Actor, "key "); isKey {
		return "API key “" + name + "”"
	}
	return capitalized(e.Actor)
}
