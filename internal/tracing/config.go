package tracing

import (
	"cmp"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.opentelemetry.io/otel/exporters/otlp/otlptrace/otlptracehttp"
	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"golang.org/x/net/http/httpguts"

	"github.com/sealpost/sealpost/internal/textenc"
)

// Config says where spans go, and which.
type Config struct {
	endpoint *url.URL
	encoding otlptracehttp.Encoding
	headers  map[string]string
	sampler  sdktrace.Sampler
	resource map[string]string

	batchDelay           time.Duration
	batchSize, queueSize int
}

// ConfigFromEnv reads OpenTelemetry's standard variables. It returns nil if they do not turn exporting on.
//
// The SDK would read them too, but only from the process, and it answers a mistake with a default such as localhost. It
// still reads those for TLS, compression and timeouts.
func ConfigFromEnv(getenv func(name string) string) (*Config, error) {
	env := variables(getenv)
	exporters := textenc.List(strings.ToLower(cmp.Or(env.get("OTEL_TRACES_EXPORTER"), "otlp")))
	_, endpoint := env.otlp("ENDPOINT")
	if endpoint == "" || strings.EqualFold(env.get("OTEL_SDK_DISABLED"), "true") || slices.Contains(exporters, "none") {
		return nil, nil //nolint:nilnil // nil is off
	}
	var c Config
	var delay int
	var errs [9]error
	if !slices.Contains(exporters, "otlp") {
		errs[0] = fmt.Errorf("OTEL_TRACES_EXPORTER is %q; use otlp or none", env.get("OTEL_TRACES_EXPORTER"))
	}
	c.endpoint, errs[1] = env.endpoint()
	c.encoding, errs[2] = env.encoding()
	c.headers, errs[3] = env.headers()
	c.sampler, errs[4] = env.sampler()
	c.resource, errs[5] = env.resource()
	delay, errs[6] = env.number("OTEL_BSP_SCHEDULE_DELAY", sdktrace.DefaultScheduleDelay)
	c.batchSize, errs[7] = env.number("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", sdktrace.DefaultMaxExportBatchSize)
	c.queueSize, errs[8] = env.number("OTEL_BSP_MAX_QUEUE_SIZE", sdktrace.DefaultMaxQueueSize)
	if err := errors.Join(errs[:]...); err != nil {
		return nil, err
	}
	c.batchDelay = time.Duration(delay) * time.Millisecond
	c.batchSize = min(c.batchSize, c.queueSize)
	return &c, nil
}

type variables func(name string) string

func (v variables) get(name string) string { return textenc.Clean(v(name)) }

const (
	forTraces     = "OTEL_EXPORTER_OTLP_TRACES_"
	forAllSignals = "OTEL_EXPORTER_OTLP_"
)

// otlp returns an exporter's setting, and the variable that it came from.
func (v variables) otlp(setting string) (name, value string) {
	if value := v.get(forTraces + setting); value != "" {
		return forTraces + setting, value
	}
	return forAllSignals + setting, v.get(forAllSignals + setting)
}

// endpoint does not quote the value in an error, because it may have a password.
func (v variables) endpoint() (*url.URL, error) {
	name, text := v.otlp("ENDPOINT")
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || !validPort(u.Port()) {
		return nil, fmt.Errorf("%s is not an http or https URL; write it like http://collector:4318", name)
	}
	if u.User != nil || u.RawQuery != "" { // the exporter would silently drop them
		return nil, fmt.Errorf("%s cannot have a user, a password or a query; put credentials in OTEL_EXPORTER_OTLP_HEADERS", name)
	}
	if strings.HasPrefix(name, forTraces) {
		return u, nil
	}
	return u.JoinPath("v1/traces"), nil
}

func validPort(port string) bool {
	number, err := strconv.ParseUint(port, 10, 16)
	return port == "" || err == nil && number > 0
}

func (v variables) encoding() (otlptracehttp.Encoding, error) {
	name, protocol := v.otlp("PROTOCOL")
	switch strings.ToLower(protocol) {
	case "", "http/protobuf":
		return otlptracehttp.EncodingProtobuf, nil
	case "http/json":
		return otlptracehttp.EncodingJSON, nil
	}
	return 0, fmt.Errorf("%s is %q, but Sealpost exports only over HTTP; use http/protobuf and the collector's HTTP port, usually 4318", name, protocol)
}

func (v variables) headers() (map[string]string, error) {
	name, text := v.otlp("HEADERS")
	headers, err := parsePairs(name, text)
	for key, value := range headers {
		if !httpguts.ValidHeaderFieldName(key) || !httpguts.ValidHeaderFieldValue(value) {
			return nil, fmt.Errorf("%s has a character that HTTP does not allow in a header; write it like name=value,name=value", name)
		}
	}
	return headers, err
}

func (v variables) resource() (map[string]string, error) {
	const name = "OTEL_RESOURCE_ATTRIBUTES"
	attributes, err := parsePairs(name, v.get(name))
	if err != nil {
		return nil, err
	}
	attributes["service.name"] = cmp.Or(v.get("OTEL_SERVICE_NAME"), attributes["service.name"], "sealpost")
	return attributes, nil
}

// parsePairs reads name=value,name=value. Its error quotes nothing, because a header is usually a secret.
func parsePairs(variable, text string) (map[string]string, error) {
	pairs := map[string]string{}
	for i, pair := range strings.Split(text, ",") {
		if strings.TrimSpace(pair) == "" {
			continue
		}
		key, escaped, found := strings.Cut(pair, "=")
		key = strings.TrimSpace(key)
		value, err := url.PathUnescape(strings.TrimSpace(escaped))
		if !found || key == "" || err != nil {
			return nil, fmt.Errorf("%s: item %d is not name=value; in a value, write a comma as %%2C and a percent sign as %%25", variable, i+1)
		}
		pairs[key] = value
	}
	return pairs, nil
}

func (v variables) sampler() (sampler sdktrace.Sampler, _ error) {
	given := cmp.Or(v.get("OTEL_TRACES_SAMPLER"), "parentbased_always_on")
	name, parentBased := strings.CutPrefix(strings.ToLower(given), "parentbased_")
	switch name {
	case "always_on":
		sampler = sdktrace.AlwaysSample()
	case "always_off":
		sampler = sdktrace.NeverSample()
	case "traceidratio":
		text := cmp.Or(v.get("OTEL_TRACES_SAMPLER_ARG"), "1")
		ratio, err := strconv.ParseFloat(text, 64)
		if inRange := ratio >= 0 && ratio <= 1; err != nil || !inRange {
			return nil, fmt.Errorf("OTEL_TRACES_SAMPLER_ARG is %q; write a number from 0 to 1, like 0.05", text)
		}
		sampler = sdktrace.TraceIDRatioBased(ratio)
	default:
		return nil, fmt.Errorf("OTEL_TRACES_SAMPLER is %q; use always_on, always_off or traceidratio, with or without parentbased_ before it", given)
	}
	if parentBased {
		return sdktrace.ParentBased(sampler), nil
	}
	return sampler, nil
}

func (v variables) number(name string, byDefault int) (int, error) {
	const most = 10_000_000
	text := v.get(name)
	if text == "" {
		return byDefault, nil
	}
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > most {
		return 0, fmt.Errorf("%s is %q; write a whole number from 1 to %d", name, text, most)
	}
	return n, nil
}
