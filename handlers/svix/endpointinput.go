package svix

import (
	"cmp"
	"reflect"

	"github.com/sealpost/sealpost/models"
)

type endpointInput struct {
	readOnlyMembers
	URL         *string                            `json:"url"`
	UID         models.Nullable[string]            `json:"uid"`
	Description *string                            `json:"description"`
	Disabled    *bool                              `json:"disabled"`
	Channels    models.Nullable[[]string]          `json:"channels"`
	Metadata    models.Nullable[map[string]string] `json:"metadata"`
	Secret      models.Nullable[string]            `json:"secret"`
	Headers     *map[string]string                 `json:"headers"`
	Version     ignored                            `json:"version"`

	// Version 2 of the SDKs has the first name of each pair.
	EventTypes   models.Nullable[[]string] `json:"eventTypes"`
	FilterTypes  models.Nullable[[]string] `json:"filterTypes"`
	ThrottleRate models.Nullable[int]      `json:"throttleRate"`
	RateLimit    models.Nullable[int]      `json:"rateLimit"`
}

// newerOrOlder picks whichever of a member's newer and older names has a value. It returns the value and that name.
func newerOrOlder[T any](newName string, newer models.Nullable[T], oldName string, older models.Nullable[T]) (models.Nullable[T], string, error) {
	switch {
	case newer.Value != nil && older.Value != nil && !reflect.DeepEqual(newer.Value, older.Value):
		return newer, newName, models.InvalidField(oldName, "this is the older name of %s, and the two differ; give one of them", newName)
	case newer.Value == nil && older.Set:
		return older, oldName, nil
	}
	return newer, newName, nil
}

// decodeEndpoint converts the body for the store. With replace, as for a PUT, absent members are reset to their defaults,
// except the secret and the headers.
func decodeEndpoint(c *requestContext, replace bool) (models.WebhookInput, error) {
	in, err := decode[endpointInput](c)
	if err != nil {
		return models.WebhookInput{}, err
	}
	types, typesName, typesErr := newerOrOlder("eventTypes", in.EventTypes, "filterTypes", in.FilterTypes)
	rate, rateName, rateErr := newerOrOlder("throttleRate", in.ThrottleRate, "rateLimit", in.RateLimit)
	c.names = map[string]string{"event_types": typesName, "rate_limit": rateName}
	out := models.WebhookInput{
		URL:         in.URL,
		Alias:       in.UID,
		Description: in.Description,
		EventTypes:  types.Value,
		Channels:    in.Channels,
		RateLimit:   rate,
		Metadata:    in.Metadata,
		Secret:      withPrefix(in.Secret.Value),
		Headers:     in.Headers,
	}
	if in.Disabled != nil {
		out.Enabled = new(!*in.Disabled)
	}
	if types.Value == nil && (types.Set || replace) {
		out.EventTypes = &[]string{allTypes}
	}
	if replace {
		out.Description = cmp.Or(out.Description, new(""))
		out.Enabled = cmp.Or(out.Enabled, new(true))
		out.Alias.Set = true
		out.Channels.Set = true
		out.RateLimit.Set = true
		out.Metadata.Set = true
	}
	return out, models.JoinProblems(typesErr, rateErr,
		rejectEd25519("secret", in.Secret.Value),
		required(in.URL != nil || !replace, "url"),
		notEmpty(typesName, types.Value),
		notEmpty("channels", in.Channels.Value),
		unsupported(!replace && in.Secret.Set && in.Secret.Value == nil, "secret", "to have a new one generated, rotate it"),
	)
}

const allTypes = "*"

// notEmpty rejects an empty list, so that one that is empty by mistake does not subscribe an endpoint to everything.
func notEmpty(field string, names *[]string) error {
	if names == nil || len(*names) > 0 {
		return nil
	}
	return models.InvalidField(field, "give at least one name, or null for all")
}
