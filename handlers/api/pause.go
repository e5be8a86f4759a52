package api

import (
	"slices"
	"time"

	"github.com/sealpost/sealpost/models"
)

// These handlers serve the pause of a webhook, of an account and of the installation. The path says which.

type pause struct {
	Paused   bool               `json:"paused" doc:"If false, the other members are null or empty"`
	Scope    *models.PauseScope `json:"scope" doc:"webhook, account or installation. Of several pauses that apply, this is the one that ends last"`
	Until    *time.Time         `json:"until" doc:"null if it lasts until it is lifted"`
	Reason   string             `json:"reason"`
	By       *string            `json:"by"`
	ByAdmin  bool               `json:"by_admin" doc:"Only an admin can lift it"`
	PausedAt *time.Time         `json:"paused_at"`
}

func (c *requestContext) pauseOf(p models.Pause) pause {
	if p.CreatedAt == 0 {
		return pause{}
	}
	return pause{
		Paused:   true,
		Scope:    new(p.Scope()),
		Until:    timeOrNull(p.Until()),
		Reason:   p.Reason,
		By:       c.actor(p.Actor),
		ByAdmin:  p.ByAdmin,
		PausedAt: timeOrNull(p.CreatedAt),
	}
}

// pauseInput has the two members of a response that decide what sending it back means.
type pauseInput struct {
	models.PauseInput
	Paused *bool              `json:"paused,omitempty" doc:"false lifts the pause, as DELETE does"`
	Scope  *models.PauseScope `json:"scope,omitempty" doc:"If this is wider than the path's, the body is that of another pause, and sets none here"`
}

func putPause[P any](c *requestContext, params *P, in pauseInput) (pause, error) {
	traffic, err := c.traffic()
	if err != nil {
		return pause{}, err
	}
	scopes := []models.PauseScope{models.WebhookScope, models.AccountScope, models.InstallationScope}
	own := slices.IndexFunc([]string{c.r.PathValue("id"), c.r.PathValue("account"), "all"}, func(name string) bool { return name != "" })
	switch {
	case in.Scope != nil && !slices.Contains(scopes[own:], *in.Scope):
		return pause{}, models.InvalidField("scope", "this path sets the %s's pause; leave the scope out", scopes[own])
	case in.Paused != nil && !*in.Paused:
		if err := traffic.Resume(c.ctx, c.r.PathValue("id"), nil); err != nil {
			return pause{}, err
		}
	case in.Scope == nil || *in.Scope == scopes[own]:
		p, err := traffic.Pause(c.ctx, c.r.PathValue("id"), in.PauseInput)
		return c.pauseOf(p), err
	}
	return getPause(c, params, none{})
}

func getPause[P any](c *requestContext, _ *P, _ none) (pause, error) {
	traffic, err := c.traffic()
	if err != nil {
		return pause{}, err
	}
	var w models.Webhook
	if id := c.r.PathValue("id"); id != "" {
		if w, err = c.tenant.Webhook(c.ctx, id); err != nil {
			return pause{}, err
		}
	}
	all, err := traffic.Pauses(c.ctx)
	return c.pauseOf(all.Longest(c.account().ID, w.ID)), err
}

func deletePause[P any](c *requestContext, _ *P, _ none) (none, error) {
	traffic, err := c.traffic()
	if err != nil {
		return none{}, err
	}
	return none{}, traffic.Resume(c.ctx, c.r.PathValue("id"), nil)
}
