package api

import (
	"cmp"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

type settings struct {
	Name           string   `json:"name"`
	Logo           *string  `json:"logo" doc:"A data: URL"`
	Accent         string   `json:"accent"`
	SupportURL     *string  `json:"support_url"`
	Formats        []string `json:"formats" nullable:"false"`
	DefaultFormat  string   `json:"default_format"`
	Certificates   bool     `json:"certificates"`
	FrameAncestors []string `json:"frame_ancestors" nullable:"false"`

	RequireSecondFactor bool `json:"require_second_factor"`
	SupportCanResend    bool `json:"support_can_resend"`
	OwnEventsInWildcard bool `json:"own_events_in_wildcard"`
}

func getSettings(c *requestContext, _ *none, _ none) (settings, error) {
	stored, err := c.Store.Settings(c.ctx)
	if err != nil {
		return settings{}, err
	}
	return settingsOf(c, stored)
}

func updateSettings(c *requestContext, _ *none, in models.SettingsInput) (settings, error) {
	stored, err := c.Store.UpdateSettings(c.ctx, c.caller, in)
	if err != nil {
		return settings{}, err
	}
	return settingsOf(c, stored)
}

func settingsOf(c *requestContext, stored models.Settings) (settings, error) {
	image, err := c.Store.Logo(c.ctx)
	return settings{
		Name:           stored.Product(),
		Logo:           httpx.OrNull(image.DataURL()),
		Accent:         cmp.Or(stored.Accent, models.DefaultAccent),
		SupportURL:     httpx.OrNull(stored.SupportURL),
		Formats:        stored.OfferedNames(),
		DefaultFormat:  stored.Preferred().Name,
		Certificates:   !stored.NoCertificates,
		FrameAncestors: orEmpty(stored.FrameAncestors),

		RequireSecondFactor: stored.RequireSecondFactor,
		SupportCanResend:    stored.SupportCanResend,
		OwnEventsInWildcard: !stored.NoOwnEventsInWildcard,
	}, err
}
