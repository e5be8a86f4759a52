package api

import (
	"cmp"
	"maps"
	"net/url"
	"reflect"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

// parameterSynonyms lists the names that other APIs and the console use for each list parameter, normalized by normalizeName. If a
// name appears twice, the first parameter that the route has wins.
var parameterSynonyms = []struct{ parameter, names string }{
	{"type", "types eventtype eventtypes eventname topic"},
	{"since", "after from start starttime startdate fromdate datefrom createdafter createdsince createdfrom createdgte createdgt createdatgte"},
	{"until", "before to end endtime enddate todate dateto createdbefore createduntil createdto createdlte createdlt createdatlte"},
	{"webhook_id", "webhook webhooks webhookids endpoint endpointid"},
	{"event_id", "event eventids messageid msgid"},
	{"operation_id", "operation"},
	{"state", "states outcome"},
	{"status", "statuscode httpstatus responsestatus responsecode errorclass"},
	{"outcome", "state status"},
	{"q", "query search text term keyword id uid eventid deliveryid channel channels domain certid entityid idempotencykey"},
	{"object", "objectid target targetid resource resourceid webhook webhookid"},
	{"actor", "user userid email by who"},
	{"cursor", "nextcursor iterator pagetoken startingafter"},
}

var nameSeparators = strings.NewReplacer("_", "", "-", "", ".", "", "[", "", "]", "", " ", "")

// normalizeName maps eventType, event-type, event_type[] and filter[event_type] to the same name.
func normalizeName(name string) string {
	return strings.TrimPrefix(nameSeparators.Replace(strings.ToLower(name)), "filter")
}

// intendedParameter returns the known parameter that an unknown name obviously stands for, or "".
func intendedParameter(name string, known []string) string {
	name = normalizeName(name)
	for _, parameter := range known {
		if normalizeName(parameter) == name && parameter != "limit" { // another page size does not make the result wrong
			return parameter
		}
	}
	for _, other := range parameterSynonyms {
		if slices.Contains(known, other.parameter) && slices.Contains(strings.Fields(other.names), name) {
			return other.parameter
		}
	}
	return ""
}

// checkParameters returns the unknown names in a list's query. It rejects a misnamed or repeated filter, because the
// client would wrongly believe that the response was filtered by it. If strict, it rejects every unknown name.
func checkParameters(query url.Values, known []string, strict bool) (ignored []string, _ error) {
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(query)) {
		if slices.Contains(known, name) {
			if httpx.Repeated(query, name) {
				errs = append(errs, models.InvalidField(name, "give it only once"))
			}
			continue
		}
		ignored = append(ignored, name)
		if meant := intendedParameter(name, known); meant != "" && query.Get(name) != "" && query.Get(meant) == "" {
			errs = append(errs, models.InvalidField(name, "there is no such parameter; use %s", meant))
		} else if strict {
			errs = append(errs, models.InvalidField(name, "there is no such parameter; this route takes %s", cmp.Or(strings.Join(known, ", "), "none")))
		}
	}
	return ignored, models.JoinProblems(errs...)
}

// queryParameters returns the names in the `query` tags of P.
func queryParameters[P any]() (names []string) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[P]()) {
		if name := field.Tag.Get("query"); name != "" {
			names = append(names, name)
		}
	}
	return names
}

// withParameterCheck wraps a handler in checkParameters if it returns a list or is strict.
func withParameterCheck[P, B, R any](handle func(*requestContext, *P, B) (R, error), strict bool) func(*requestContext, *P, B) (R, error) {
	if _, isList := any(new(R)).(anyList); !isList && !strict {
		return handle
	}
	known := queryParameters[P]()
	return func(c *requestContext, params *P, body B) (response R, err error) {
		ignored, err := checkParameters(c.r.URL.Query(), known, strict)
		if err != nil {
			return response, err
		}
		response, err = handle(c, params, body)
		if l, isList := any(&response).(anyList); isList {
			l.setIgnored(ignored)
		}
		return response, err
	}
}
