package deploy_test

import (
	"encoding/json"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/tidwall/gjson"
	"go.yaml.in/yaml/v3"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// query is a PromQL expression, with the legend that a panel gives it.
type query struct{ expr, legend string }

func alertQueries(t *testing.T) (queries []query) {
	t.Helper()
	var file struct {
		Groups []struct{ Rules []struct{ Expr string } }
	}
	Must(t, yaml.Unmarshal([]byte(ReadFile(t, repository+"docs/alert-rules.yml")), &file))
	for _, group := range file.Groups {
		for _, rule := range group.Rules {
			queries = append(queries, query{expr: rule.Expr})
		}
	}
	return queries
}

func dashboard(t *testing.T) gjson.Result {
	t.Helper()
	text := ReadFile(t, repository+"docs/grafana-dashboard.json")
	Must(t, json.Unmarshal([]byte(text), new(any)))
	return gjson.Parse(text)
}

func panelQueries(t *testing.T) (queries []query) {
	t.Helper()
	for _, target := range dashboard(t).Get("panels.#.targets|@flatten").Array() {
		queries = append(queries, query{target.Get("expr").Str, target.Get("legendFormat").Str})
	}
	if len(queries) == 0 {
		t.Fatal("the dashboard has no queries")
	}
	return queries
}

var labelValues = regexp.MustCompile(`^label_values\((.*), (\w+)\)$`)

// variableQueries returns the queries of the dashboard's variables as PromQL.
func variableQueries(t *testing.T) (queries []query) {
	t.Helper()
	for _, text := range dashboard(t).Get(`templating.list.#(type=="query")#.query`).Array() {
		queries = append(queries, query{expr: labelValues.ReplaceAllString(text.Str, "count by ($2) ($1)")})
	}
	return queries
}

var (
	scrapedSeries = regexp.MustCompile(`(?m)^(\w+)(\{.*\})? `)
	labelMatcher  = regexp.MustCompile(`(\w+) *(=~|!~|!=|=) *"([^"]*)"`)
	labelList     = regexp.MustCompile(`\b(?:by|without|on|ignoring) *\(([^)]*)\)`)
	// term matches a range, a function or a selector. Only the last has the groups: a name and its matchers.
	term        = regexp.MustCompile(`\[.*?\]|\w+ *\(|\b(?:and|or|unless|bool)\b|\b([a-zA-Z_]\w*)(\{.*?\})?`)
	legendLabel = regexp.MustCompile(`\{\{ *(\w+) *\}\}`)
	word        = regexp.MustCompile(`\w+`)
)

// exposed has the values of each label of each metric. A label that Prometheus adds has no values.
type exposed map[string]map[string][]string

func scrape(s *Server) exposed {
	metrics := exposed{}
	for _, series := range scrapedSeries.FindAllStringSubmatch(s.API.Get("/metrics").Body+"up 1\n", -1) {
		name := series[1]
		if metrics[name] == nil {
			metrics[name] = map[string][]string{"job": nil, "instance": nil}
		}
		for _, label := range labelMatcher.FindAllStringSubmatch(series[2], -1) {
			metrics[name][label[1]] = append(metrics[name][label[1]], label[3])
		}
	}
	return metrics
}

// selectors returns the query's matches of term that select a metric.
func (q query) selectors() [][]string {
	terms := term.FindAllStringSubmatch(labelList.ReplaceAllString(q.expr, ""), -1)
	return slices.DeleteFunc(terms, func(match []string) bool { return match[1] == "" })
}

// check finds the metrics, labels and label values that the query names and the server does not have.
func (e exposed) check(q query) (f findings) {
	var usedLabels []string
	for _, list := range slices.Concat(labelList.FindAllStringSubmatch(q.expr, -1), legendLabel.FindAllStringSubmatch(q.legend, -1)) {
		usedLabels = append(usedLabels, word.FindAllString(list[1], -1)...)
	}
	f.need(len(q.selectors()) > 0, "it selects no metric")
	for _, selector := range q.selectors() {
		name := selector[1]
		labels, found := e[name]
		f.need(found, "there is no metric %s", name)
		for _, matcher := range labelMatcher.FindAllStringSubmatch(selector[2], -1) {
			label, isPattern, value := matcher[1], strings.Contains(matcher[2], "~"), matcher[3]
			values, found := labels[label]
			f.need(found, "%s has no label %s", name, label)
			f.need(isPattern || values == nil || slices.Contains(values, value), "%s is never %q", label, value)
		}
		for _, label := range usedLabels {
			_, found := labels[label]
			f.need(found, "%s has no label %s", name, label)
		}
	}
	return f
}

func TestQueriesMatchTheMetrics(t *testing.T) {
	t.Parallel()
	queries := slices.Concat(alertQueries(t), panelQueries(t), variableQueries(t))
	checkQueries := func(t *testing.T, metrics exposed, ofOutbox bool) {
		for _, q := range queries {
			if found := metrics.check(q); len(found) > 0 && strings.Contains(q.expr, "sealpost_outbox") == ofOutbox {
				t.Errorf("%s:\n%s", q.expr, found)
			}
		}
	}
	t.Run("outbox", func(t *testing.T) {
		t.Parallel()
		platform := Platform{URL: NewPostgres(t)}.CreateOutbox(t)
		checkQueries(t, scrape(Start(t, func(c *server.Config) { c.Outbox = platform.URL })), true)
	})

	metrics := scrape(Start(t))
	checkQueries(t, metrics, false)
	for wrong, want := range map[query]string{
		{expr: "sum(rate(sealpost_attempt_total[5m]))"}:       "no metric sealpost_attempt_total",
		{expr: "up == 1 unless on (instance) pending"}:        "no metric pending",
		{expr: `sealpost_attempts_total{result="success"}`}:   "no label result",
		{expr: `sealpost_attempts_total{outcome!="ok"}`}:      `never "ok"`,
		{expr: "sum by (cause) (sealpost_attempts_total)"}:    "no label cause",
		{expr: "sealpost_attempts_total", legend: "{{node}}"}: "no label node",
		{}: "selects no metric",
	} {
		Contains(t, metrics.check(wrong).String(), want)
	}
}

// checkForSeveralNodes finds what would make a panel wrong with several nodes, or with several installations.
func checkForSeveralNodes(t *testing.T, q query) (f findings) {
	t.Helper()
	_, fromDatabase, found := strings.Cut(ReadFile(t, repository+"docs/reference/operations.md"), "Every node reports the same values")
	if !found {
		t.Fatal("operations.md does not list the metrics that are the same on every node")
	}
	fromDatabase, _, _ = strings.Cut(fromDatabase, "\n#")
	for _, selector := range q.selectors() {
		name := selector[1]
		f.need(strings.Contains(selector[2], `job="$job", instance=~"$instance"`), "%s ignores the dashboard's variables", name)
		if strings.Contains(fromDatabase, "`"+name+"`") {
			combined := regexp.MustCompile(`\b(max|count)\(`+name+`\b`).FindAllString(q.expr, -1)
			f.need(len(combined) == strings.Count(q.expr, name), "every node reports the same %s, so combine it with max", name)
		}
	}
	return f
}

func TestDashboardSuitsSeveralNodes(t *testing.T) {
	t.Parallel()
	for _, q := range panelQueries(t) {
		if found := checkForSeveralNodes(t, q); len(found) > 0 {
			t.Errorf("%s:\n%s", q.expr, found)
		}
	}
	Contains(t, checkForSeveralNodes(t, query{expr: "sum(sealpost_deliveries_due)"}).String(), "combine it with max", "ignores the dashboard's variables")

	for _, panel := range dashboard(t).Get("panels").Array() {
		Has(t, panel.Raw, "datasource.uid", "${datasource}")
	}
	Has(t, dashboard(t).Raw, "templating.list.#.name", `["datasource","job","instance"]`)
}

func TestDashboardQueriesParse(t *testing.T) {
	t.Parallel()
	promtool := Tool(t, "promtool")
	parse := func(queries []query) Outcome {
		rules := "groups:\n- name: dashboard\n  rules:\n"
		for i, q := range queries {
			rules += fmt.Sprintf("  - {record: query%d, expr: %q}\n", i, strings.ReplaceAll(q.expr, "$__rate_interval", "1m"))
		}
		return Command{Program: promtool, Args: []string{"check", "rules", WriteFile(t, "rules.yml", rules)}}.Run(t)
	}
	queries := slices.Concat(panelQueries(t), variableQueries(t))
	parse(queries).Want(t, 0, fmt.Sprint(len(queries), " rules found"))
	parse([]query{{expr: "rate(up)"}}).Want(t, 1, "could not parse expression")
}
