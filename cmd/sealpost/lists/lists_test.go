// Package lists_test checks that paging through any list gives the same rows as filtering the tables in memory.
package lists_test

import (
	"maps"
	"math/rand/v2"
	"net/url"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/handlers/svix"
	"github.com/sealpost/sealpost/internal/seeded"
	"github.com/sealpost/sealpost/views"
)

// Each case grows one installation, and tries the lists after every stage.
func TestRuleEveryListEqualsAPlainFilter(t *testing.T) {
	t.Parallel()
	seeded.Run(t, 1, func(t *testing.T, r *rand.Rand) {
		f := newFixture(t, r)
		stages := []stage{
			{"no account", func() {}},
			{"no event", f.addAccounts},
			{"one event", func() { f.publish(1) }},
			{"some events", f.addTraffic},
		}
		later := []stage{
			{"many objects", f.addObjects},
			{"ids far apart, in many segments", f.addGaps},
			{"more events than one step reads", f.addBulk},
			{"erased and deleted", f.remove},
			{"pruned", f.prune},
		}
		if testing.Short() {
			later = nil
		}
		r.Shuffle(len(later), func(i, j int) { later[i], later[j] = later[j], later[i] })
		for _, s := range append(stages, later...) {
			s.change()
			f.readTables()
			t.Logf("%s: %d events, %d deliveries, %d attempts", s.name, len(f.events), len(f.deliveries), len(f.attempts))
			f.checkLists(func(l list) int { return 1 + len(l.filters) })
		}
	})
}

func (f *fixture) checkLists(times func(list) int) {
	for _, route := range slices.Sorted(maps.Keys(lists)) {
		for range times(lists[route]) {
			lists[route].check(f, route)
		}
	}
}

type stage struct {
	name   string
	change func()
}

// list is a route that lists rows.
type list struct {
	pager pager
	// filters has the parameters of each, separated by spaces.
	filters []string
	check   func(f *fixture, route string)
}

// filter picks values for its parameters, and returns what a row must then meet. The rows are there to pick from.
type filter[T any] struct {
	parameters string
	generate   func(f *fixture, query url.Values, rows []T) func(T) bool
	// always is for a filter that also leaves rows out while it is not set.
	always bool
}

// expectedRows returns values for a route's placeholders, and all rows of that list in order.
// It returns a nil path to skip the route.
type expectedRows[T any] func(f *fixture) (path, []T)

// row is what the list shows of a row, to tell it from the others.
type row interface{ key() string }

func listOf[T row](p pager, expected expectedRows[T], filters ...filter[T]) list {
	l := list{pager: p}
	for _, each := range filters {
		l.filters = append(l.filters, each.parameters)
	}
	l.check = func(f *fixture, route string) {
		pathValues, rows := expected(f)
		if pathValues == nil {
			return
		}
		query := url.Values{}
		var tests []func(T) bool
		count := seeded.Pick(f.r, 0, 1, 1, 1, 2, 2, 3, 5)
		for place, i := range f.r.Perm(len(filters)) {
			chosen := place < count
			if f.checkScanBoundaries {
				chosen = filters[i].parameters == "type" || filters[i].parameters == "event_types"
			}
			if chosen || filters[i].always {
				tests = append(tests, filters[i].generate(f, query, rows))
			}
		}
		plainFilter := func() (keys []string) {
			for _, item := range rows {
				if !slices.ContainsFunc(tests, func(test func(T) bool) bool { return !test(item) }) {
					keys = append(keys, item.key())
				}
			}
			return keys
		}
		want := plainFilter()
		if route == "GET /search" && !views.Narrowed(query, "in") {
			want = nil // the page then shows its help
		}
		if len(want) > 500 && f.r.IntN(4) > 0 {
			return // long lists take most of the time, and sparse ones have more ways to go wrong
		}
		read := listReader{fixture: f, path: pathValues.fill(route), account: pathValues["account"], query: query, expected: len(want)}
		got := p.follow(read)
		if query.Has("range") && !slices.Equal(want, plainFilter()) {
			return // a row has moved out of the period meanwhile
		}
		if !slices.Equal(got, want) {
			at := 0
			for at < min(len(got), len(want)) && got[at] == want[at] {
				at++
			}
			f.Fatalf("%s?%s has %d rows, want %d; from row %d on it has %q, want %q",
				read.path, query.Encode(), len(got), len(want), at, first(got[at:]), first(want[at:]))
		}
	}
	return l
}

func first(keys []string) []string { return keys[:min(len(keys), 3)] }

// path has the values of a route's placeholders. Its account is also the one that a console page is opened in.
type path map[string]string

func (p path) fill(route string) string {
	filled := strings.TrimPrefix(route, "GET ")
	for name, value := range p {
		filled = strings.ReplaceAll(filled, "{"+name+"}", url.PathEscape(value))
	}
	return filled
}

// A new route must be put among the lists or the others, and a new parameter of a list needs a filter here.
func TestEveryListAndParameterIsKnown(t *testing.T) {
	t.Parallel()
	f := newFixture(t, rand.New(rand.NewPCG(1, 1)))
	f.addAccounts()
	f.addTraffic()
	f.readTables()
	document := f.s.API.Get("/api/openapi.json")
	routes := slices.DeleteFunc(slices.Clone(f.s.Handler.Routes()), func(route string) bool { return !strings.HasPrefix(route, "GET ") })
	for route := range lists {
		if !slices.Contains(routes, route) {
			t.Errorf("%s is no route", route)
		}
	}
	for _, route := range routes {
		l, isList := lists[route]
		pattern := strings.TrimPrefix(route, "GET ")
		if !isList {
			if !slices.Contains(strings.Fields(notLists), pattern) {
				t.Errorf("%s is new: add it to lists, or to notLists", route)
			}
			continue
		}
		for _, name := range f.parametersOf(pattern, document) {
			if !slices.Contains(l.parameters(), name) {
				t.Errorf("%s has the parameter %s, which no filter of this test draws", route, name)
			}
		}
	}
}

func (l list) parameters() []string {
	return strings.Fields(l.pager.parameters + " " + strings.Join(l.filters, " "))
}

var (
	searchForm = regexp.MustCompile(`(?s)<main.*?<form[^>]* role="search".*?</form>`)
	fieldName  = regexp.MustCompile(`<(?:input|select)[^>]* name="(\w+)"`)
	queryRead  = regexp.MustCompile(`[qQ]uery(?:\(\))?\.Get\("(\w+)"\)`)
)

// parametersOf asks the server what a list takes, in whichever way it can tell.
func (f *fixture) parametersOf(pattern string, document Response) (names []string) {
	operation := document.JSON("paths." + gjson.Escape(pattern) + ".get")
	switch {
	case operation.Exists():
		for _, name := range operation.Get(`parameters.#(in=="query")#.name`).Array() {
			names = append(names, name.Str)
		}
	case svix.Serves(pattern):
		rejection := f.s.API.Do("GET", pattern+"?unknown=1", "").Want(422)
		names = strings.Split(rejection.Find(`this operation takes ([\w, ]+)`), ", ")
	case strings.HasPrefix(pattern, "/v1/") || strings.HasPrefix(pattern, "/apiv1/"):
		names = f.parametersOfVendor(pattern)
	default:
		pathValues := path{"id": f.webhooks[0].UID, "cert": f.certificates[0].CertID}
		page := f.admin.Get(pathValues.fill(pattern) + "?account=" + f.certificates[0].account.Key)
		form := searchForm.FindString(page.Body)
		for _, match := range fieldName.FindAllStringSubmatch(form[max(strings.LastIndex(form, "<form"), 0):], -1) {
			names = append(names, match[1])
		}
	}
	return names
}

// parametersOfVendor reads the source, because these APIs describe nothing. It returns the names that no list of the vendor knows.
func (f *fixture) parametersOfVendor(pattern string) (names []string) {
	prefix := strings.Split(pattern, "/")[1]
	source, err := os.ReadFile(filepath.Join("../../../handlers/compat", map[string]string{"v1": "bizbasics.go", "apiv1": "bbserver.go"}[prefix]))
	Must(f, err)
	for _, match := range queryRead.FindAllSubmatch(source, -1) {
		names = append(names, string(match[1]))
	}
	for route, l := range lists {
		if strings.HasPrefix(route, "GET /"+prefix+"/") {
			names = slices.DeleteFunc(names, func(name string) bool { return slices.Contains(l.parameters(), name) })
		}
	}
	return names
}
