package lists_test

import (
	"regexp"
	"slices"
	"strconv"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
)

const (
	inAccount = "GET /api/v1/accounts/{account}"
	inApp     = "GET /api/v1/app/{app}"

	attemptOptions = "with_content with_msg expanded_statuses"
	eventRow       = `class="mono name" href="/events/(evt_\w+)`
	deliveryRow    = `^id="(dlv_\w+)"`
	webhookRow     = `class="name" href="/service-webhooks/(wh_\w+)`
	keyRow         = `(key-\d+)`
)

var lists = map[string]list{
	"GET /api/v1/accounts":         listOf(byCursor("key"), allAccounts),
	"GET /api/v1/keys":             listOf(byCursor("name"), globalKeys),
	"GET /api/v1/formats":          listOf(unpagedJSON("name"), ownFormats),
	"GET /api/v1/event_types":      listOf(unpagedJSON("name"), catalogue),
	inAccount + "/keys":            listOf(byCursor("name"), accountKeys),
	inAccount + "/alert_addresses": listOf(unpagedJSON("email"), alertAddresses),
	inAccount + "/webhooks":        listOf(byCursor("id"), liveWebhooks("")),
	inAccount + "/certificates":    listOf(byCursor("cert_id"), accountCertificates),
	inAccount + "/events": listOf(byCursor("id"), accountEvents,
		eventSearch, eventType, eventOutcome, bound[*event]("since", same, later), bound[*event]("until", earlier)),
	inAccount + "/deliveries":       listOf(withCounts, accountDeliveries, deliveryAPIFilters(deliveryEvent)...),
	inAccount + "/deliveries.csv":   listOf(asCSV, accountDeliveries, deliveryAPIFilters(deliveryEvent)...),
	inAccount + "/deliveries.jsonl": listOf(asJSONLines, accountDeliveries, deliveryAPIFilters(deliveryEvent)...),
	"GET /api/v1/deliveries":        listOf(withCounts, allDeliveries, deliveryAPIFilters(deliveryEventByID)...),
	"GET /api/v1/deliveries.csv":    listOf(asCSV, allDeliveries, deliveryAPIFilters(deliveryEventByID)...),
	"GET /api/v1/deliveries.jsonl":  listOf(asJSONLines, allDeliveries, deliveryAPIFilters(deliveryEventByID)...),
	inAccount + "/operations":       listOf(byCursor("id"), accountColumn("SELECT uid FROM operations WHERE account_id = ? ORDER BY id DESC")),
	"GET /api/v1/operations":        listOf(byCursor("id"), column("SELECT uid FROM operations ORDER BY id DESC")),
	inAccount + "/audit":            listOf(byCursor("id"), accountAudit, auditAPIFilters...),
	"GET /api/v1/audit":             listOf(byCursor("id"), wholeAudit, auditAPIFilters...),
	inAccount + "/usage":            listOf(byCursor("day"), accountUsage, usagePeriod),
	"GET /api/v1/usage":             listOf(byCursor("day"), wholeUsage, usagePeriod),

	"GET /apiv1/users/{user_id}/service_webhooks": listOf(byOffset, bbserverWebhooks),
	"GET /v1/webhooks":                            listOf(unpagedJSON("id"), needingKey(oldestFirst(liveWebhooks("bizbasics")))),
	"GET /v1/webhooks/{id}/deliveries":            listOf(byCursor("id"), needingKey(webhookDeliveries("bizbasics"))),

	"GET /api/v1/app":                                listOf(byIterator("id", "order"), oldestFirst(allAccounts)),
	"GET /api/v1/event-type":                         listOf(byIterator("name", "order with_content"), svixTypes, archived),
	inApp + "/endpoint":                              listOf(byIterator("id", "order"), liveWebhooks("svix")),
	inApp + "/msg":                                   listOf(byIterator("id", "with_content"), accountEvents, svixFilters[*event]()...),
	inApp + "/msg/{msg}/endpoint":                    listOf(byIterator("id", ""), endpointsOfMessage),
	inApp + "/endpoint/{endpoint}/msg":               listOf(byIterator("id", "with_content expanded_statuses"), messagesOfEndpoint, svixFilters(messageStatus)...),
	inApp + "/attempt/endpoint/{endpoint}":           listOf(byIterator("id", attemptOptions), attemptsOfEndpoint, svixFilters(attemptStatus, attemptClass)...),
	inApp + "/attempt/msg/{msg}":                     listOf(byIterator("id", attemptOptions), attemptsOfMessage, svixFilters(attemptStatus, attemptClass, attemptEndpoint)...),
	inApp + "/msg/{msg}/attempt":                     listOf(byIterator("id", attemptOptions), attemptsOfMessage, svixFilters(attemptStatus, attemptClass, attemptEndpoint)...),
	inApp + "/msg/{msg}/endpoint/{endpoint}/attempt": listOf(byIterator("id", attemptOptions), attemptsOfDelivery, svixFilters(attemptStatus, attemptClass)...),

	"GET /events":                 listOf(followNextLinks(eventRow), accountEvents, eventSearch, eventType, eventOutcome, eventPeriod),
	"GET /search":                 listOf(followNextLinks(eventRow), allEvents, eventSearch, eventType, eventOutcome, eventPeriod, eventAccount),
	"GET /deliveries":             listOf(followNextLinks(deliveryRow), accountDeliveries, deliveryConsoleFilters...),
	"GET /deliveries.csv":         listOf(asCSV, accountDeliveries, deliveryConsoleFilters...),
	"GET /deliveries.jsonl":       listOf(asJSONLines, accountDeliveries, deliveryConsoleFilters...),
	"GET /admin/deliveries":       listOf(followNextLinks(deliveryRow), allDeliveries, deliveryConsoleFilters...),
	"GET /admin/deliveries.csv":   listOf(asCSV, allDeliveries, deliveryConsoleFilters...),
	"GET /admin/deliveries.jsonl": listOf(asJSONLines, allDeliveries, deliveryConsoleFilters...),
	"GET /service-webhooks/{id}": listOf(followNextLinks(deliveryRow), webhookDeliveries(""),
		deliverySearch, deliveryType, deliveryState, deliveryStatus, deliveryPeriod),
	"GET /audit":                         listOf(followNextLinks(auditRow), accountAudit, auditSearch, auditActor, auditPeriod, auditObject),
	"GET /admin/audit":                   listOf(followNextLinks(auditRow), wholeAudit, auditSearch, auditActor, auditPeriod, auditObject),
	"GET /service-webhooks/{id}/changes": listOf(followNextLinks(auditRow), webhookAudit, auditSearch, auditActor, auditPeriod),
	"GET /usage":                         listOf(followNextLinks(`<td>(\d+ \w+ \d{4})</td>`), shownUsage, usageDays),
	"GET /accounts/usage":                listOf(followNextLinks(`small">(\w+)</p>`), allAccounts, anyUsageDays),
	"GET /certificates": listOf(followNextLinks(`href="/certificates/([\w-]+)`), accountCertificates,
		byName(func(c *certificate) string { return c.Lineage + " " + c.FirstDomain })),
	"GET /certificates/{cert}": listOf(followNextLinks(eventRow), certificateEvents),
	"GET /accounts":            listOf(followNextLinks(`<code>(\w+)</code>`), allAccounts, byName(func(a *account) string { return a.Name })),
	"GET /admin/users":         listOf(followNextLinks(`>([^<>]+@example\.com)</a>`), users, byName(text.key)),
	"GET /keys":                listOf(followNextLinks(keyRow), accountKeys),
	"GET /admin/keys":          listOf(followNextLinks(keyRow), matching(globalKeys, keyRow)),
	"GET /failing":             listOf(followNextLinks(webhookRow), failing),
	"GET /service-webhooks":    listOf(inAnyOrder(followNextLinks(webhookRow)), sorted(liveWebhooks(""))),
	"GET /inboxes":             listOf(inAnyOrder(followNextLinks(`href="/inboxes/(\w+)`)), sorted(inboxes)),
	"GET /alerts":              listOf(followNextLinks(`<span>(alert\d+@example\.com)`), alertAddresses),
	"GET /admin/formats":       listOf(followNextLinks(`href="/admin/formats/(\w+)/edit`), ownFormats),
	"GET /event-types":         listOf(inAnyOrder(followNextLinks(`href="/event-types/([^"?]+)`)), sorted(offeredTypes)),
}

// notLists has every other route that takes a GET. None has further pages.
const notLists = `
	/healthz /readyz /metrics /api/openapi.json /static/{file} /brand/accent.css /brand/logo

	/api/v1/settings /api/v1/configuration /api/v1/formats/{name} /api/v1/event_types/{name} /api/v1/accounts/{account}
	/api/v1/accounts/{account}/webhooks/{id} /api/v1/accounts/{account}/webhooks/{id}/recover
	/api/v1/accounts/{account}/events/{id} /api/v1/accounts/{account}/deliveries/{id}
	/api/v1/accounts/{account}/certificates/{cert_id} /api/v1/accounts/{account}/certificates/{cert_id}/chain.pem
	/api/v1/pause /api/v1/accounts/{account}/pause /api/v1/accounts/{account}/webhooks/{id}/pause
	/api/v1/operations/{id} /api/v1/accounts/{account}/operations/{id}
	/apiv1/users/{user_id}/service_webhooks/{id}

	/api/v1/health /api/v1/health/ping /api/v1/event-type/{name} /api/v1/app/{app} /api/v1/app/{app}/endpoint/{endpoint}
	/api/v1/app/{app}/endpoint/{endpoint}/headers /api/v1/app/{app}/endpoint/{endpoint}/secret /api/v1/app/{app}/endpoint/{endpoint}/stats
	/api/v1/app/{app}/msg/{msg} /api/v1/app/{app}/msg/{msg}/attempt/{attempt}

	/{$} /login /login/code /login/sso /login/sso/callback /forgot /setup/{token} /password/{token} /portal/{token} /confirm/{token} /unsubscribe/{token}
	/profile /profile/second-factor /profile/second-factor/codes /profile/second-factor/remove /overview
	/service-webhooks/new /service-webhooks/{id}/settings /service-webhooks/{id}/verify /service-webhooks/{id}/edit
	/service-webhooks/{id}/rotate /service-webhooks/{id}/delete /deliveries/{id} /deliveries/{id}/attempts/{number}/body
	/events/{id} /events/{id}/erase /inboxes/{id} /inboxes/{id}/delete /keys/{key}/revoke /event-types/{name} /accounts/edit /accounts/delete
	/admin/users/keys /admin/users/{user} /admin/users/{user}/delete /admin/users/{user}/second-factor /admin/keys/{key}/revoke /admin/settings
	/admin/formats/new /admin/formats/{name}/edit /admin/formats/{name}/delete /admin/queue
	/pause /admin/pause /service-webhooks/{id}/pause /service-webhooks/{id}/recover /operations/{id} /admin/operations/{id}
	/deliveries/export /deliveries/resend-all /deliveries/cancel-all /admin/deliveries/export /admin/deliveries/resend-all /admin/deliveries/cancel-all`

func oldestFirst[T any](expected expectedRows[T]) expectedRows[T] {
	return func(f *fixture) (path, []T) {
		pathValues, rows := expected(f)
		return pathValues, reversed(rows)
	}
}

// needingKey is for a list that only an account's own key may read.
func needingKey[T any](expected expectedRows[T]) expectedRows[T] {
	return func(f *fixture) (path, []T) {
		if len(f.keys) == 0 {
			return nil, nil
		}
		return expected(f)
	}
}

func sorted[T row](expected expectedRows[T]) expectedRows[text] {
	return func(f *fixture) (pathValues path, keys []text) {
		pathValues, rows := expected(f)
		for _, item := range rows {
			keys = append(keys, text(item.key()))
		}
		slices.Sort(keys)
		return pathValues, keys
	}
}

// matching returns the part of each row that matches pattern, and drops the other rows.
func matching(expected expectedRows[text], pattern string) expectedRows[text] {
	wanted := regexp.MustCompile(pattern)
	return func(f *fixture) (pathValues path, found []text) {
		pathValues, rows := expected(f)
		for _, item := range rows {
			if match := wanted.FindString(string(item)); match != "" {
				found = append(found, text(match))
			}
		}
		return pathValues, found
	}
}

func (a *account) path() path {
	return path{"account": a.Key, "app": a.Key, "user_id": strconv.FormatInt(a.Number, 10)}
}

// ofAccount picks an account with a history, most often the one with the longest.
func ofAccount[T any](rows func(*fixture, *account) []T) expectedRows[T] {
	return func(f *fixture) (path, []T) {
		if len(f.busy) == 0 {
			return nil, nil
		}
		key := seeded.Pick(f.r, f.busy[0], seeded.Pick(f.r, f.busy...))
		if f.checkScanBoundaries {
			key = f.busy[0]
		}
		a := where(f.accounts, func(a *account) bool { return a.Key == key })[0]
		return a.path(), rows(f, a)
	}
}

func column(query string) expectedRows[text] {
	return func(f *fixture) (path, []text) { return path{}, selectAll[text](f, query) }
}

func accountColumn(query string) expectedRows[text] {
	return ofAccount(func(f *fixture, a *account) []text { return selectAll[text](f, query, a.ID) })
}

var (
	users          = column("SELECT email FROM users ORDER BY id DESC")
	ownFormats     = column("SELECT name FROM formats ORDER BY name")
	globalKeys     = column("SELECT name FROM api_keys WHERE account_id IS NULL AND revoked_at = 0 ORDER BY id DESC")
	accountKeys    = accountColumn("SELECT name FROM api_keys WHERE account_id = ? AND revoked_at = 0 ORDER BY id DESC")
	alertAddresses = accountColumn("SELECT email FROM alert_addresses WHERE account_id = ? ORDER BY id")
	inboxes        = accountColumn("SELECT uid FROM inboxes WHERE account_id = ?")

	allAccounts   expectedRows[*account]  = func(f *fixture) (path, []*account) { return path{}, f.accounts }
	allEvents     expectedRows[*event]    = func(f *fixture) (path, []*event) { return path{}, f.events }
	allDeliveries expectedRows[*delivery] = func(f *fixture) (path, []*delivery) { return path{}, f.deliveries }

	accountEvents = ofAccount(func(f *fixture, a *account) []*event {
		return where(f.events, func(e *event) bool { return e.account == a })
	})
	accountDeliveries = ofAccount(func(f *fixture, a *account) []*delivery {
		return where(f.deliveries, func(d *delivery) bool { return d.event.account == a })
	})
	accountCertificates = ofAccount(func(f *fixture, a *account) []*certificate {
		return where(f.certificates, func(c *certificate) bool { return c.account == a })
	})
	bbserverWebhooks = ofAccount(func(f *fixture, a *account) (numbers []text) {
		for _, w := range reversed(f.live(a, "bbserver")) {
			numbers = append(numbers, text(strconv.FormatInt(w.ID, 10)))
		}
		return numbers
	})
)

// live returns an account's webhooks in a format, or in any for "".
func (f *fixture) live(a *account, format string) []*webhook {
	return where(f.webhooks, func(w *webhook) bool {
		return w.account == a && w.DeletedAt == 0 && (format == "" || w.Format == format)
	})
}

func liveWebhooks(format string) expectedRows[*webhook] {
	return ofAccount(func(f *fixture, a *account) []*webhook { return f.live(a, format) })
}

// ofWebhook picks a webhook, often the oldest, which has the longest history.
func ofWebhook[T any](format string, rows func(*fixture, *webhook) []T) expectedRows[T] {
	return func(f *fixture) (path, []T) {
		pathValues, hooks := liveWebhooks(format)(f)
		if len(hooks) == 0 {
			return nil, nil
		}
		hook := seeded.Pick(f.r, hooks[len(hooks)-1], seeded.Pick(f.r, hooks...))
		if f.checkScanBoundaries {
			hook = hooks[len(hooks)-1]
		}
		pathValues["id"], pathValues["endpoint"] = hook.UID, hook.UID
		return pathValues, rows(f, hook)
	}
}

func webhookDeliveries(format string) expectedRows[*delivery] {
	return ofWebhook(format, func(f *fixture, w *webhook) []*delivery {
		return where(f.deliveries, func(d *delivery) bool { return d.webhook == w })
	})
}

// sent is a delivery in a list that shows its event's id.
type sent struct{ *delivery }

func (s sent) key() string { return s.event.uid }

func messagesOfEndpoint(f *fixture) (pathValues path, rows []sent) {
	pathValues, deliveries := webhookDeliveries("svix")(f)
	for _, d := range deliveries {
		rows = append(rows, sent{d})
	}
	return pathValues, rows
}

func ofMessage[T any](rows func(*fixture, *event) []T) expectedRows[T] {
	return func(f *fixture) (path, []T) {
		if len(f.events) == 0 {
			return nil, nil
		}
		e := f.randomNonBulkEvent()
		pathValues := e.account.path()
		pathValues["msg"] = e.uid
		return pathValues, rows(f, e)
	}
}

var (
	attemptsOfEndpoint = ofWebhook("svix", func(f *fixture, w *webhook) []*attempt {
		return where(f.attempts, func(a *attempt) bool { return a.delivery.webhook == w })
	})
	attemptsOfMessage = ofMessage(func(f *fixture, e *event) []*attempt {
		return where(f.attempts, func(a *attempt) bool { return a.delivery.event == e && a.delivery.webhook.Format == "svix" })
	})
	endpointsOfMessage = ofMessage(func(f *fixture, e *event) []*webhook {
		return where(f.live(e.account, "svix"), func(w *webhook) bool {
			return slices.ContainsFunc(e.deliveries, func(d *delivery) bool { return d.webhook == w })
		})
	})
)

func attemptsOfDelivery(f *fixture) (path, []*attempt) {
	pathValues, deliveries := webhookDeliveries("svix")(f)
	if len(deliveries) == 0 {
		return nil, nil
	}
	d := notBulk(f, deliveries, (*delivery).ofEvent)
	pathValues["msg"] = d.event.uid
	return pathValues, d.attempts
}

// certificateEvents picks a certificate, often the oldest, which has more than a page of events.
func certificateEvents(f *fixture) (path, []*event) {
	if len(f.certificates) == 0 {
		return nil, nil
	}
	c := seeded.Pick(f.r, f.certificates[len(f.certificates)-1], seeded.Pick(f.r, f.certificates...))
	return path{"account": c.account.Key, "cert": c.CertID}, where(f.events, func(e *event) bool { return e.account == c.account && e.CertID == c.CertID })
}

// The rows of these are worked out and not stored, so they come from the store, all at once.

type namedType struct{ models.EventType }

func (t namedType) key() string { return t.Name }

func typesWhere(keep func(models.EventType) bool) expectedRows[namedType] {
	return func(f *fixture) (_ path, kept []namedType) {
		all, err := f.s.Store.EventTypes(f.Context(), operator)
		Must(f, err)
		for _, t := range where(all, keep) {
			kept = append(kept, namedType{t})
		}
		return path{}, kept
	}
}

var (
	catalogue    = typesWhere(func(models.EventType) bool { return true })
	offeredTypes = typesWhere(func(t models.EventType) bool { return !t.ForOperator })
	svixTypes    = typesWhere(models.EventType.Listed)
)

func failing(f *fixture) (_ path, ids []text) {
	all, err := f.s.Store.Failing(f.Context(), operator, models.PageRequest{Limit: models.MaxPageSize})
	Must(f, err)
	for _, hook := range all.Items {
		ids = append(ids, text(hook.UID))
	}
	return path{}, ids
}
