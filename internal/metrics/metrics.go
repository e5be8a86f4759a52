// Package metrics exports Prometheus metrics. No label takes a value that a user chooses.
package metrics

import (
	"context"
	"net/http"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promauto"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/sealpost/sealpost/internal/outbox"
	"github.com/sealpost/sealpost/internal/ownfailure"
)

// Backlog is measured in the database, so it is the same on every node.
type Backlog struct {
	Pending, Due, OpenCircuits, Disabled int64
	OldestDue                            time.Duration
	Stalled, Paused                      int64
	AllPaused                            bool
	// Outbox is nil unless the server reads one.
	Outbox *outbox.Status
}

// Metrics holds one process's counters.
type Metrics struct {
	Accepted prometheus.Counter
	InFlight prometheus.Gauge
	Orphans  prometheus.Counter
	// TakenOver counts jobs.
	TakenOver prometheus.Counter

	registry *prometheus.Registry
	attempts *prometheus.CounterVec
	duration prometheus.Histogram
	latency  prometheus.Histogram
}

// Success is the outcome of an attempt that did not fail.
const Success = "success"

// New returns metrics with a zero series for each outcome, so that rate() sees the first increment.
func New[T ~string](failures []T) *Metrics {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	add, buckets := promauto.With(registry), []float64{.005, .01, .025, .05, .1, .25, .5, 1, 2.5, 5, 15, 30, 60, 300}
	m := &Metrics{
		registry:  registry,
		Accepted:  add.NewCounter(prometheus.CounterOpts{Name: "sealpost_events_accepted_total", Help: "Events stored through the API or the outbox."}),
		InFlight:  add.NewGauge(prometheus.GaugeOpts{Name: "sealpost_requests_in_flight", Help: "Requests that wait for a receiver."}),
		Orphans:   add.NewCounter(prometheus.CounterOpts{Name: "sealpost_orphaned_deliveries_total", Help: "Pending deliveries that no job owned, and that were given one."}),
		TakenOver: add.NewCounter(prometheus.CounterOpts{Name: "sealpost_jobs_taken_over_total", Help: "Jobs that were running on a node that stopped responding."}),
		attempts:  add.NewCounterVec(prometheus.CounterOpts{Name: "sealpost_attempts_total", Help: "Attempts by outcome, without tests."}, []string{"outcome"}),
		duration:  add.NewHistogram(prometheus.HistogramOpts{Name: "sealpost_attempt_duration_seconds", Help: "How long receivers take.", Buckets: buckets}),
		latency:   add.NewHistogram(prometheus.HistogramOpts{Name: "sealpost_delivery_latency_seconds", Help: "From publishing to the start of the first attempt.", Buckets: buckets}),
	}
	m.attempts.WithLabelValues(Success)
	for _, failure := range failures {
		m.attempts.WithLabelValues(string(failure))
	}
	return m
}

// CountOwnFailures exports the record's counts as sealpost_own_failures_total.
func (m *Metrics) CountOwnFailures(record *ownfailure.Record) {
	for _, cause := range ownfailure.Causes {
		promauto.With(m.registry).NewCounterFunc(prometheus.CounterOpts{
			Name:        "sealpost_own_failures_total",
			Help:        "Failures that are Sealpost's own and use no attempt.",
			ConstLabels: prometheus.Labels{"cause": string(cause)},
		}, func() float64 { return float64(record.Of(cause).Failures) })
	}
}

func (m *Metrics) Attempt(outcome string, took time.Duration) {
	m.attempts.WithLabelValues(outcome).Inc()
	m.duration.Observe(took.Seconds())
}

func (m *Metrics) FirstAttempt(waited time.Duration) { m.latency.Observe(waited.Seconds()) }

// Serve handles a Prometheus scrape. It omits the backlog gauges if the database is unavailable.
func (m *Metrics) Serve(w http.ResponseWriter, r *http.Request, measure func(context.Context) (Backlog, error)) {
	now := prometheus.NewRegistry()
	gauge := func(name, help string, value float64) {
		promauto.With(now).NewGauge(prometheus.GaugeOpts{Name: "sealpost_" + name, Help: help}).Set(value)
	}
	if b, err := measure(r.Context()); err == nil {
		gauge("deliveries_pending", "Deliveries that have not succeeded or failed yet.", float64(b.Pending))
		gauge("deliveries_due", "Pending deliveries whose time has come.", float64(b.Due))
		gauge("deliveries_paused", "Pending deliveries that wait for a pause to end. They do not count as due.", float64(b.Paused))
		gauge("installation_paused", "1 while all deliveries are paused, and otherwise 0.", map[bool]float64{true: 1}[b.AllPaused])
		gauge("oldest_due_delivery_age_seconds", "The longest wait among due deliveries.", b.OldestDue.Seconds())
		gauge("circuits_open", "Webhooks whose receiver is down and only probed.", float64(b.OpenCircuits))
		gauge("webhooks_stalled", "Webhooks whose deliveries wait because of Sealpost's own trouble.", float64(b.Stalled))
		gauge("webhooks_disabled", "Webhooks that are disabled.", float64(b.Disabled))
		if b.Outbox != nil {
			gauge("outbox_up", "1 if the outbox table can be read, and otherwise 0.", map[bool]float64{true: 1}[b.Outbox.Problem == ""])
		}
		if b.Outbox != nil && b.Outbox.Problem == "" {
			gauge("outbox_rows_pending", "Rows of the outbox that wait to be published.", float64(b.Outbox.Pending))
			gauge("outbox_lag_seconds", "The age of the oldest of those rows.", b.Outbox.Lag.Seconds())
			gauge("outbox_rows_failed", "Rows of the outbox that have an error.", float64(b.Outbox.Failed))
		}
	}
	promhttp.HandlerFor(prometheus.Gatherers{m.registry, now}, promhttp.HandlerOpts{}).ServeHTTP(w, r)
}
