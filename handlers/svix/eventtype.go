package svix

import (
	"cmp"
	"encoding/json"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

type eventType struct {
	Name         string          `json:"name"`
	Description  string          `json:"description"`
	Archived     bool            `json:"archived"`
	Deprecated   bool            `json:"deprecated"`
	Schemas      json.RawMessage `json:"schemas"`
	GroupName    *string         `json:"groupName"`
	FeatureFlags []string        `json:"featureFlags"`
	// FeatureFlag is for older SDKs, in which a type has only one.
	FeatureFlag *string   `json:"featureFlag"`
	CreatedAt   time.Time `json:"createdAt"`
	UpdatedAt   time.Time `json:"updatedAt"`
}

func eventTypeOf(t models.EventType) eventType {
	return eventType{
		Name:         t.Name,
		Description:  t.Description,
		Archived:     t.Hidden,
		Deprecated:   t.Details.Deprecated,
		Schemas:      t.Details.Schemas,
		GroupName:    httpx.OrNull(t.Details.GroupName),
		FeatureFlags: t.Details.FeatureFlags,
		FeatureFlag:  httpx.OrNull(cmp.Or(t.Details.FeatureFlags...)),
		CreatedAt:    timeOf(t.DeclaredAt, t.UpdatedAt),
		UpdatedAt:    timeOf(t.UpdatedAt),
	}
}

type eventTypeInput struct {
	readOnlyMembers
	Name         string                    `json:"name"`
	Description  *string                   `json:"description"`
	Archived     *bool                     `json:"archived"`
	Deprecated   *bool                     `json:"deprecated"`
	Schemas      json.RawMessage           `json:"schemas"`
	GroupName    models.Nullable[string]   `json:"groupName"`
	FeatureFlags models.Nullable[[]string] `json:"featureFlags"`
	FeatureFlag  models.Nullable[string]   `json:"featureFlag"`
}

var typeNames = map[string]string{"group_name": "groupName", "feature_flags": "featureFlags"}

func decodeEventType(c *requestContext) (eventTypeInput, error) {
	in, err := decode[eventTypeInput](c)
	flag, flags := in.FeatureFlag.Value, in.FeatureFlags.Value
	if err == nil && flag != nil && flags != nil && !slices.Contains(*flags, *flag) {
		return in, models.InvalidField("featureFlag", "this is the older form of featureFlags, which lacks it; give one of them")
	}
	return in, err
}

// changes converts the input for the store. With replace, as for a PUT, absent members are reset to their defaults.
func (in eventTypeInput) changes(replace bool) models.EventTypeInput {
	out := models.EventTypeInput{
		Description:  in.Description,
		Hidden:       in.Archived,
		Deprecated:   in.Deprecated,
		Schemas:      in.Schemas,
		GroupName:    in.GroupName,
		FeatureFlags: in.FeatureFlags,
		Declare:      true,
	}
	if in.FeatureFlag.Set && in.FeatureFlags.Value == nil {
		out.FeatureFlags = models.Nullable[[]string]{Set: true}
		if flag := in.FeatureFlag.Value; flag != nil {
			out.FeatureFlags.Value = &[]string{*flag}
		}
	}
	if replace {
		out.Hidden = cmp.Or(out.Hidden, new(false))
		out.Deprecated = cmp.Or(out.Deprecated, new(false))
		out.GroupName.Set = true
		out.FeatureFlags.Set = true
	}
	if replace && out.Schemas == nil {
		out.Schemas = []byte("null")
	}
	return out
}

// eventType finds the type in the path. This API hides a built-in type until the platform creates one with its name.
func (c *requestContext) eventType() (models.EventType, error) {
	name := strings.TrimSpace(c.r.PathValue("name"))
	t, err := c.Store.EventType(c.ctx, c.caller, name)
	if err == nil && !t.Listed() {
		return t, models.Errorf(models.NotFound, "there is no event type %q", name)
	}
	return t, err
}

func listEventTypes(c *requestContext) (models.Answer, error) {
	page := c.query.pagingByName(ascending)
	withArchived := c.query.flag("include_archived", false)
	withSchemas := c.query.flag("with_content", false)
	if err := c.query.err(); err != nil {
		return failure(err)
	}
	all, err := c.Store.EventTypes(c.ctx, c.caller)
	all = slices.DeleteFunc(all, func(t models.EventType) bool { return !t.Listed() || t.Hidden && !withArchived })
	rows := pageOf(page, all, func(t models.EventType) int { return strings.Compare(t.Name, page.iterator) })
	convert := func(t models.EventType) eventType {
		if !withSchemas {
			t.Details.Schemas = nil
		}
		return eventTypeOf(t)
	}
	return respond(http.StatusOK, listOf(page, rows, func(t models.EventType) string { return t.Name }, convert), err)
}

func createEventType(c *requestContext) (models.Answer, error) {
	in, err := decodeEventType(c)
	if err := cmp.Or(err, models.JoinProblems(required(in.Name != "", "name"), required(in.Description != nil, "description"))); err != nil {
		return failure(err)
	}
	change := in.changes(true)
	change.OnlyNew = true
	t, err := c.Store.PutEventType(c.ctx, c.caller, in.Name, change)
	return respond(http.StatusCreated, eventTypeOf(t), err)
}

func getEventType(c *requestContext) (models.Answer, error) {
	t, err := c.eventType()
	return respond(http.StatusOK, eventTypeOf(t), err)
}

func putEventType(c *requestContext) (models.Answer, error) {
	_, err := c.eventType()
	if err != nil && !models.Is(err, models.NotFound) {
		return failure(err)
	}
	return c.saveEventType(statusOfPut(err != nil), true)
}

func patchEventType(c *requestContext) (models.Answer, error) {
	if _, err := c.eventType(); err != nil {
		return failure(err)
	}
	return c.saveEventType(http.StatusOK, false)
}

func (c *requestContext) saveEventType(status int, replace bool) (models.Answer, error) {
	name := c.r.PathValue("name")
	in, err := decodeEventType(c)
	if err != nil {
		return failure(err)
	}
	if in.Name != "" && in.Name != name {
		return failure(models.InvalidField("name", "a type cannot be renamed; create another"))
	}
	if replace && in.Description == nil {
		return failure(models.MissingField("description"))
	}
	t, err := c.Store.PutEventType(c.ctx, c.caller, name, in.changes(replace))
	return respond(status, eventTypeOf(t), err)
}

func deleteEventType(c *requestContext) (models.Answer, error) {
	expunge := c.query.flag("expunge", false)
	t, err := c.eventType()
	if err := cmp.Or(err, c.query.err()); err != nil {
		return failure(err)
	}
	if expunge {
		return noContent(c.Store.DeleteEventType(c.ctx, c.caller, t.Name))
	}
	_, err = c.Store.PutEventType(c.ctx, c.caller, t.Name, models.EventTypeInput{Hidden: new(true)})
	return noContent(err)
}
