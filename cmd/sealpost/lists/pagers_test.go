package lists_test

import (
	"encoding/csv"
	"encoding/json"
	"fmt"
	"html"
	"net/url"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/models"
)

// pager reads a list to its end, as its clients do, and returns the rows' keys in the list's usual order.
type pager struct {
	// parameters are those that choose no rows.
	parameters string
	follow     func(listReader) []string
}

type listReader struct {
	*fixture
	path, account string
	query         url.Values
	// expected is how many rows there should be.
	expected int
}

func (r listReader) url() string { return r.path + "?" + r.query.Encode() }

// setRandomLimit also picks sizes at which the last page is just full, but none that takes very many pages.
func (r listReader) setRandomLimit() {
	limit := seeded.Pick(r.r, 1, 2, 3, 7, 50, r.expected-1, r.expected, r.expected+1, r.expected/2, models.MaxPageSize)
	if r.checkScanBoundaries {
		limit = models.MaxPageSize
	}
	r.query.Set("limit", strconv.Itoa(min(max(limit, r.expected/6, 1), models.MaxPageSize)))
}

// checkPage ends a list that goes on for more pages than its rows and steps can account for.
func (r listReader) checkPage(number int) {
	if number > r.expected+20 {
		r.Fatalf("%s does not end", r.url())
	}
}

func (r listReader) getJSON(member string) (page Response, keys []string) {
	api := r.s.API.For(r.T).With("X-Internal-Key", r.keys[r.account])
	if r.expected > 20 { // validating every row against the OpenAPI document would take most of the time
		api = api.Unchecked()
	}
	page = api.Get(r.url())
	for _, key := range page.JSON("data.#." + member).Array() {
		keys = append(keys, key.String())
	}
	if limit, _ := strconv.Atoi(r.query.Get("limit")); limit > 0 && len(keys) > limit || page.JSON("ignored_parameters").Exists() {
		r.Fatalf("%s has not minded its parameters: %.300s", r.url(), page.Body)
	}
	return page, keys
}

func unpagedJSON(member string) pager {
	return pager{follow: func(r listReader) []string {
		_, keys := r.getJSON(member)
		return keys
	}}
}

func byCursor(member string) pager {
	return pager{"limit cursor", func(r listReader) (all []string) {
		for number := 1; ; number++ {
			r.checkPage(number)
			r.setRandomLimit()
			page, keys := r.getJSON(member)
			all = append(all, keys...)
			if page.Text("next_cursor") == "" {
				return all
			}
			r.query.Set("cursor", page.Text("next_cursor"))
		}
	}}
}

var byOffset = pager{"limit offset", func(r listReader) (all []string) {
	for number := 1; ; number++ {
		r.checkPage(number)
		r.setRandomLimit()
		r.query.Set("offset", strconv.Itoa(len(all)))
		page, keys := r.getJSON("id")
		all = append(all, keys...)
		if len(all) >= int(page.JSON("meta.total").Int()) {
			return all
		}
	}
}}

// byIterator reads one of Svix's lists to its end and back. options are parameters that change only what a row shows.
func byIterator(member, options string) pager {
	return pager{"limit iterator " + options, func(r listReader) []string {
		for name := range strings.FieldsSeq(options) {
			if name != "order" {
				r.query.Set(name, seeded.Pick(r.r, "true", "false"))
			}
		}
		if !slices.Contains(strings.Fields(options), "order") {
			return r.readBothDirections(member)
		}
		// The usual order is the one that the list has without the parameter.
		usual := map[bool]string{true: "descending", false: "ascending"}[strings.HasSuffix(r.path, "/endpoint")]
		r.query.Set("order", seeded.Pick(r.r, "", "ascending", "descending"))
		if order := r.query.Get("order"); order != "" && order != usual {
			return reversed(r.readBothDirections(member))
		}
		return r.readBothDirections(member)
	}}
}

func (r listReader) readBothDirections(member string) []string {
	backwards := r.query.Has("after") && !r.query.Has("before") // the first page is then the oldest
	all, last, turn := r.iterate(member, backwards)
	if turn == "" {
		return all
	}
	r.query.Set("iterator", turn)
	rest, _, _ := r.iterate(member, !backwards)
	again := slices.Concat(rest, last)
	if backwards {
		again = slices.Concat(last, rest)
	}
	if !slices.Equal(again, all) {
		r.Fatalf("%s has %d rows one way, and %d others on the way back", r.url(), len(all), len(again))
	}
	return all
}

// iterate returns all rows in one direction, those of the last page, and the iterator that leads back from it.
func (r listReader) iterate(member string, backwards bool) (all, last []string, turn string) {
	onward, back := "iterator", "prevIterator"
	if backwards {
		onward, back = back, onward
	}
	for number := 1; ; number++ {
		r.checkPage(number)
		r.setRandomLimit()
		page, keys := r.getJSON(member)
		if backwards {
			all = slices.Concat(keys, all)
		} else {
			all = append(all, keys...)
		}
		if page.JSON("done").Bool() {
			return all, keys, page.Text(back)
		}
		r.query.Set("iterator", page.Text(onward))
	}
}

var (
	rowStart   = regexp.MustCompile(`<(?:tr|li)[ >]`)
	nextLink   = regexp.MustCompile(`rel="next" href="([^"]+)"|href="([^"]+)">Search further back`)
	scriptLink = regexp.MustCompile(`class="more" hx-get="([^"]+)"`)
)

// followNextLinks follows a console page's links, or the requests with which its script adds rows. The pattern finds a row's key.
func followNextLinks(pattern string) pager {
	key := regexp.MustCompile(pattern)
	return pager{"account cursor", func(r listReader) (all []string) {
		if r.account != "" {
			r.query.Set("account", r.account)
		}
		scripts := r.r.IntN(2) == 0
		browser, address := r.admin.For(r.T), r.url()
		for number := 1; ; number++ {
			r.checkPage(number)
			body := browser.Get(address).Body
			if _, main, whole := strings.Cut(body, "<main"); whole {
				body = main
			}
			rows, _, _ := strings.Cut(body, `id="detail"`)
			for _, item := range rowStart.Split(rows, -1)[1:] {
				if match := key.FindStringSubmatch(item); match != nil {
					all = append(all, html.UnescapeString(match[1]))
				}
			}
			browser = r.admin.For(r.T)
			link := nextLink.FindStringSubmatch(body)
			if more := scriptLink.FindStringSubmatch(body); more != nil && scripts {
				link, browser = more, browser.With("HX-Request", "true")
			}
			if link == nil {
				return all
			}
			address = html.UnescapeString(strings.Join(link[1:], ""))
		}
	}}
}

// inAnyOrder is for a page that arranges a short list in its own way. Its expected rows must be sorted.
func inAnyOrder(p pager) pager {
	return pager{p.parameters, func(r listReader) []string { return slices.Sorted(slices.Values(p.follow(r))) }}
}

// download returns an export, from the API or the console.
func (r listReader) download() string {
	if strings.HasPrefix(r.path, "/api/") {
		return r.s.API.For(r.T).Get(r.url()).Body
	}
	r.query.Set("account", r.account)
	return r.admin.For(r.T).Get(r.url()).Body
}

var asCSV = pager{"account", func(r listReader) (all []string) {
	rows, err := csv.NewReader(strings.NewReader(r.download())).ReadAll()
	Must(r, err)
	for _, cells := range rows[1:] {
		all = append(all, cells[0])
	}
	return all
}}

var asJSONLines = pager{"account", func(r listReader) (all []string) {
	for line := range strings.Lines(r.download()) {
		all = append(all, gjson.Get(line, "delivery_id").Str)
	}
	return all
}}

// cannotMatch finds the reasons for which an operation refuses a filter that gives an empty list.
var cannotMatch = regexp.MustCompile(`_id: there is no|until: enter a time after since`)

// withCounts is byCursor for deliveries. It also checks that the list's total, and an operation with the same filter, agree with its length.
var withCounts = pager{"limit cursor total", func(r listReader) []string {
	conditions := map[string]string{}
	for name := range r.query {
		conditions[name] = r.query.Get(name)
	}
	api := r.s.API.For(r.T).Unchecked()
	length := strconv.Itoa(r.expected)
	api.Get(r.url()+"&total=true&limit=1").Has("total", length)
	if len(conditions) > 0 {
		filter, err := json.Marshal(conditions)
		Must(r, err)
		body := fmt.Sprintf(`{"action":%q,"dry_run":true,"filter":%s}`, seeded.Pick(r.r, "cancel", "resend"), filter)
		plan := api.Post(strings.Replace(r.path, "/deliveries", "/operations", 1), body)
		if plan.Status != 422 || !cannotMatch.MatchString(plan.Body) {
			plan.Want(202)
		}
		matched := plan.JSON("total").Int()
		for _, count := range plan.JSON("left_out.@values").Array() {
			matched += count.Int()
		}
		if matched != int64(r.expected) {
			r.Fatalf("%s has matched %d, want %d: %.300s", body, matched, r.expected, plan.Body)
		}
	}
	return byCursor("id").follow(r)
}}
