package models

import (
	"context"
	"database/sql"
	"errors"
	"strings"

	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/apikeys"
	"github.com/sealpost/sealpost/models/internal/auth"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/history"
	"github.com/sealpost/sealpost/models/internal/notify"
	"github.com/sealpost/sealpost/models/internal/operations"
	"github.com/sealpost/sealpost/models/internal/portal"
	"github.com/sealpost/sealpost/models/internal/reports"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

type (
	apikeysTenant      = apikeys.Tenant
	notifyTenant       = notify.Tenant
	portalTenant       = portal.Tenant
	certificatesTenant = certificates.Tenant
	webhooksTenant     = webhooks.Tenant
	deliveryTenant     = delivery.Tenant
	historyTenant      = history.Tenant
	operationsTenant   = operations.Tenant
	reportsTenant      = reports.Tenant
)

// Tenant is one caller's access to one account. Another account's object is not found.
type Tenant struct {
	Account Account
	Caller  Caller

	apikeysTenant
	notifyTenant
	portalTenant
	certificatesTenant
	webhooksTenant
	deliveryTenant
	historyTenant
	operationsTenant
	reportsTenant

	permit accounts.Permit
}

// tenantOf takes the result of opening an account.
func tenantOf(permit accounts.Permit, err error) (*Tenant, error) {
	if err != nil {
		return nil, err
	}
	t := &Tenant{Account: *permit.Account, Caller: *permit.Caller}
	t.permit = accounts.Permit{Account: &t.Account, Caller: &t.Caller, Store: permit.Store}
	t.apikeysTenant = *apikeys.NewTenant(t.permit)
	t.notifyTenant = *notify.NewTenant(t.permit)
	t.portalTenant = *portal.NewTenant(t.permit, auth.Makers)
	t.certificatesTenant = *certificates.NewTenant(t.permit)
	t.webhooksTenant = *webhooks.NewTenant(t.permit)
	t.deliveryTenant = *delivery.NewTenant(t.permit)
	t.historyTenant = *history.NewTenant(t.permit)
	t.operationsTenant = *operations.NewTenant(t.permit)
	t.reportsTenant = *reports.NewTenant(t.permit)
	return t, nil
}

// Tenant opens the account with this key or alias, if the caller can access it.
func (s *Store) Tenant(ctx context.Context, caller Caller, key string) (*Tenant, error) {
	return tenantOf(accounts.PermitByKey(ctx, s.core, caller, key))
}

// TenantOfKey opens the one account that an API key is bound to.
func (s *Store) TenantOfKey(ctx context.Context, caller Caller) (*Tenant, error) {
	return tenantOf(accounts.PermitOfAPIKey(ctx, s.core, caller))
}

// HomeAccount opens the account that a caller sees first: one of their own, or for staff the oldest.
func (s *Store) HomeAccount(ctx context.Context, caller Caller) (*Tenant, error) {
	return tenantOf(accounts.HomePermit(ctx, s.core, caller))
}

// TenantByNumber opens the account with this number, if the caller can access it.
func (s *Store) TenantByNumber(ctx context.Context, caller Caller, number int64) (*Tenant, error) {
	permit, err := accounts.PermitWhere(ctx, s.core, caller, "number = ?", number)
	if errors.Is(err, sql.ErrNoRows) {
		return nil, Errorf(NotFound, "there is no account with the number %d", number)
	}
	return tenantOf(permit, err)
}

// TenantOf opens the account that owns a webhook, inbox, event, delivery or operation, so that a link to the
// object needs nothing but its id.
func (s *Store) TenantOf(ctx context.Context, caller Caller, id string) (*Tenant, error) {
	where, args := ownerOf(id)
	permit, err := accounts.PermitWhere(ctx, s.core, caller, where, args...)
	return tenantOf(permit, storage.OrNotFound(err, "object with the id", id))
}

// ownerOf returns the condition that finds an object's account.
func ownerOf(id string) (where string, args []any) {
	if ref, ok := ids.Parse(delivery.EventPrefix, id); ok {
		return "id = (SELECT account_id FROM events WHERE id = ?)", []any{ref.Row}
	}
	if ref, ok := ids.Parse(delivery.DeliveryPrefix, id); ok {
		return "id = (SELECT account_id FROM deliveries WHERE id = ?)", []any{ref.Row}
	}
	if strings.HasPrefix(id, operations.Prefix) {
		return "id = (SELECT account_id FROM operations WHERE uid = ?)", []any{id}
	}
	return "id IN (SELECT account_id FROM webhooks WHERE uid = ? UNION SELECT account_id FROM inboxes WHERE uid = ?)", []any{id, id}
}
