package api

import (
	"time"

	"github.com/sealpost/sealpost/models"
)

type apiKey struct {
	ID         string      `json:"id"`
	Name       string      `json:"name"`
	Role       models.Role `json:"role"`
	Hint       string      `json:"hint"`
	CreatedAt  time.Time   `json:"created_at"`
	ExpiresAt  *time.Time  `json:"expires_at"`
	LastUsedAt *time.Time  `json:"last_used_at" doc:"A use on another node shows within half a minute"`
	Key        string      `json:"key,omitempty" doc:"Only in the answer that creates the key"`
}

func keyOf(k models.APIKey) apiKey {
	return apiKey{
		ID:         k.UID,
		Name:       k.Name,
		Role:       k.Role,
		Hint:       k.Hint,
		CreatedAt:  k.CreatedAt.Std(),
		ExpiresAt:  timeOrNull(k.ExpiresAt),
		LastUsedAt: timeOrNull(k.LastUsedAt),
	}
}

func newKeyOf(k models.NewKey, err error) (apiKey, error) {
	key := keyOf(k.APIKey)
	key.Key = k.Key
	return key, err
}

type keyPath struct {
	ID string `path:"id"`
}

func createKey(c *requestContext, _ *InAccount, in models.KeyInput) (apiKey, error) {
	return newKeyOf(c.tenant.CreateKey(c.ctx, in))
}

func listKeys(c *requestContext, p *listPath, _ none) (list[apiKey], error) {
	page, err := c.tenant.Keys(c.ctx, p.page())
	return listOf(page, keyOf), err
}

func revokeKey(c *requestContext, p *objectPath, _ none) (none, error) {
	return none{}, c.tenant.RevokeKey(c.ctx, p.ID)
}

func createGlobalKey(c *requestContext, _ *none, in models.KeyInput) (apiKey, error) {
	return newKeyOf(c.Store.GlobalKeys(c.caller).CreateKey(c.ctx, in))
}

func listGlobalKeys(c *requestContext, p *Paged, _ none) (list[apiKey], error) {
	page, err := c.Store.GlobalKeys(c.caller).Keys(c.ctx, p.page())
	return listOf(page, keyOf), err
}

func revokeGlobalKey(c *requestContext, p *keyPath, _ none) (none, error) {
	return none{}, c.Store.GlobalKeys(c.caller).RevokeKey(c.ctx, p.ID)
}
