package formats

import "time"

var svixHeaders = standardHeaders{id: "svix-id", timestamp: "svix-timestamp", signature: "svix-signature"}

// Svix sends the data alone, signed as in Standard Webhooks, under both sets of header names.
var Svix = &Format{
	Name:            "svix",
	Title:           "Svix",
	Rule:            "Any 2xx is success; failures are retried seven times over about 28 hours, from 5 seconds to 10 hours apart.",
	PingType:        Standard.PingType,
	SignatureHeader: svixHeaders.signature,
	Headers:         []string{svixHeaders.id, svixHeaders.timestamp, webhookHeaders.id, webhookHeaders.timestamp, webhookHeaders.signature},
	Signs:           Signs{IDHeader: svixHeaders.id, TimestampHeader: svixHeaders.timestamp, PerSecond: 1},
	Overlaps:        true,
	Verbatim:        true,
	ReadableSecret:  true,
	AttemptsByTime:  true,
	Delays: []time.Duration{
		5 * time.Second, 5 * time.Minute, 30 * time.Minute, 2 * time.Hour, 5 * time.Hour, 10 * time.Hour, 10 * time.Hour,
	},
	Jitter:      true,
	vocabulary:  Standard,
	checkSecret: checkStandardSecret,
	render:      renderSvix,
	verify:      svixHeaders.verify,
	translate:   translateStandard,
}

func renderSvix(m Message, secrets []string) Request {
	return Request{Body: m.Data, Headers: signStandard(m, m.Data, secrets, svixHeaders, webhookHeaders)}
}
