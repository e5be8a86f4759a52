package api

import (
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

type alertAddress struct {
	ID          string     `json:"id"`
	Email       string     `json:"email"`
	ReturnURL   *string    `json:"return_url"`
	ConfirmedAt *time.Time `json:"confirmed_at" doc:"null until then, and the address receives no alerts"`
	CreatedAt   time.Time  `json:"created_at"`
}

func alertAddressOf(a models.AlertAddress) alertAddress {
	return alertAddress{
		ID:          a.UID,
		Email:       a.Email,
		ReturnURL:   httpx.OrNull(a.ReturnURL),
		ConfirmedAt: timeOrNull(a.ConfirmedAt),
		CreatedAt:   a.CreatedAt.Std(),
	}
}

func listAlertAddresses(c *requestContext, _ *InAccount, _ none) (list[alertAddress], error) {
	all, err := c.tenant.AlertAddresses(c.ctx)
	return listOf(models.Page[models.AlertAddress]{Items: all}, alertAddressOf), err
}

func addAlertAddress(c *requestContext, _ *InAccount, in models.AlertAddressInput) (alertAddress, error) {
	a, err := c.tenant.AddAlertAddress(c.ctx, in)
	return alertAddressOf(a), err
}

func removeAlertAddress(c *requestContext, p *objectPath, _ none) (none, error) {
	return none{}, c.tenant.RemoveAlertAddress(c.ctx, p.ID)
}
