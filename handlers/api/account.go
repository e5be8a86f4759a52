package api

import (
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

type account struct {
	ID          string            `json:"id" doc:"The same as key"`
	Key         string            `json:"key"`
	Alias       *string           `json:"uid"`
	Metadata    map[string]string `json:"metadata"`
	Name        string            `json:"name"`
	Number      int64             `json:"number"`
	TimeZone    *string           `json:"time_zone"`
	MaxWebhooks *int64            `json:"max_webhooks" doc:"null if --max-webhooks applies"`
	CreatedAt   time.Time         `json:"created_at"`
}

func accountOf(a models.Account) account {
	var limit *int64
	if a.MaxWebhooks.Valid {
		limit = &a.MaxWebhooks.Int64
	}
	return account{
		ID:          a.Key,
		Key:         a.Key,
		Alias:       httpx.OrNull(a.Alias),
		Metadata:    a.Metadata(),
		Name:        a.Name,
		Number:      a.Number,
		TimeZone:    httpx.OrNull(a.TimeZone),
		MaxWebhooks: limit,
		CreatedAt:   a.CreatedAt.Std(),
	}
}

// newAccountPath is InAccount for an account that need not exist yet.
type newAccountPath struct {
	Account string `path:"account" doc:"1 to 128 of A-Za-z0-9_.-"`
}

type portalLink struct {
	URL       string    `json:"url"`
	ExpiresAt time.Time `json:"expires_at"`
}

func listAccounts(c *requestContext, p *Paged, _ none) (list[account], error) {
	page, err := c.Store.Accounts(c.ctx, c.caller, "", p.page())
	return listOf(page, accountOf), err
}

func putAccount(c *requestContext, p *newAccountPath, in models.AccountInput) (account, error) {
	a, err := c.Store.PutAccount(c.ctx, c.caller, p.Account, in)
	return accountOf(a), err
}

func getAccount(c *requestContext, _ *InAccount, _ none) (account, error) {
	return accountOf(c.tenant.Account), nil
}

func deleteAccount(c *requestContext, _ *InAccount, _ none) (none, error) {
	return none{}, c.tenant.Delete(c.ctx)
}

func createPortalLink(c *requestContext, _ *InAccount, in models.PortalInput) (portalLink, error) {
	link, err := c.tenant.PortalLinkWith(c.ctx, in)
	return portalLink{URL: link.URL, ExpiresAt: link.ExpiresAt.Std()}, err
}
