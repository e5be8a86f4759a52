// Package ownfailure classifies the failures that are Sealpost's own and not a receiver's, such as a proxy or database
// outage. It counts them for the log, the metrics and the Queue page.
package ownfailure

import (
	"log/slog"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/logging"
)

// Cause is what failed. The values are stored, and are labels of a metric.
type Cause string

const (
	Proxy    Cause = "proxy"
	Files    Cause = "file_descriptors"
	Ports    Cause = "local_ports"
	Network  Cause = "network"
	Resolver Cause = "resolver"
	Database Cause = "database"
	Mail     Cause = "smtp"
	Outbox   Cause = "outbox"
)

var Causes = []Cause{Proxy, Files, Ports, Network, Resolver, Database, Mail, Outbox}

var descriptions = map[Cause]struct{ problem, remedy string }{
	Proxy:    {"Sealpost cannot use its proxy", "Check that the proxy is running, and the address and password in --proxy."},
	Files:    {"Sealpost has run out of file descriptors or socket memory", "Raise the limit on open files, such as LimitNOFILE in the systemd unit."},
	Ports:    {"Sealpost has run out of local ports", "Widen net.ipv4.ip_local_port_range, or lower --account-concurrency."},
	Network:  {"Sealpost's machine has lost its network", "Check the machine's interfaces and routes."},
	Resolver: {"Sealpost's DNS resolver does not answer", "Check the name servers in /etc/resolv.conf."},
	Database: {"Sealpost cannot use its database", "Check that the database is reachable, writable and not full."},
	Mail:     {"Sealpost cannot use its mail server", "Check that the mail server is running, and the address and password in --smtp."},
	Outbox:   {"Sealpost cannot use the outbox table", "Check the platform's database, the address and password in --outbox, and that user's rights on the table."},
}

// Problem says what is wrong. It names no address, so account owners may read it.
func (c Cause) Problem() string { return descriptions[c].problem }

// Remedy tells the operator where to look.
func (c Cause) Remedy() string { return descriptions[c].remedy }

// Report sums up one cause's failures since the process started.
type Report struct {
	Cause     Cause
	Failures  int64
	LastAt    time.Time
	LastError string
}

// Record counts one process's own failures. It is safe for concurrent use.
type Record struct {
	log *slog.Logger
	now func() time.Time

	mu      sync.Mutex
	reports map[Cause]Report
}

func NewRecord(log *slog.Logger, now func() time.Time) *Record {
	return &Record{log: logging.Quiet(log), now: now, reports: map[Cause]Report{}}
}

// Add counts every failure. It logs each cause at most twice a minute.
func (r *Record) Add(cause Cause, err error) {
	r.log.Error(cause.Problem(), "cause", cause, "error", err, "remedy", cause.Remedy())
	r.mu.Lock()
	defer r.mu.Unlock()
	r.reports[cause] = Report{
		Cause:     cause,
		Failures:  r.reports[cause].Failures + 1,
		LastAt:    r.now(),
		LastError: err.Error(),
	}
}

// Of returns the report of one cause, which is zero if it has not failed.
func (r *Record) Of(cause Cause) Report {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.reports[cause]
}

// Within returns the reports of the causes that have failed within the given time.
func (r *Record) Within(age time.Duration) (recent []Report) {
	for _, cause := range Causes {
		if report := r.Of(cause); r.now().Sub(report.LastAt) < age {
			recent = append(recent, report)
		}
	}
	return recent
}
