package api

import (
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/models"
)

type applyQuery struct {
	DryRun  bool `query:"dry_run" doc:"Check it and return the changes, but make none"`
	Confirm bool `query:"confirm" doc:"Save a change to a format even though it would break the receivers of webhooks that use it"`
}

type applied struct {
	Changes  []jsontext.Difference `json:"changes" nullable:"false"`
	Breaks   map[string][]string   `json:"breaks" doc:"By format: how its change breaks receivers. Without confirm, only a dry run accepts that"`
	Unlisted []string              `json:"unlisted" nullable:"false" doc:"The formats and described event types that the body lacks. They stay"`
}

func getConfiguration(c *requestContext, _ *none, _ none) (models.Configuration, error) {
	return c.Store.Configuration(c.ctx, c.caller)
}

func applyConfiguration(c *requestContext, p *applyQuery, in models.Configuration) (applied, error) {
	result, err := c.Store.ApplyConfiguration(c.ctx, c.caller, in, models.ApplyOptions{DryRun: p.DryRun, Confirm: p.Confirm})
	return applied{Changes: orEmpty(result.Changes), Breaks: result.Breaks, Unlisted: orEmpty(result.Unlisted)}, err
}
