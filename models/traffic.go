package models

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/accounts"
)

// Traffic is what can be done to the deliveries of one account, through its Tenant, or of all, through Store.AllTraffic.
type Traffic interface {
	Deliveries(ctx context.Context, filter DeliveryFilter, request PageRequest) (Page[Delivery], error)
	DeliveriesStep(ctx context.Context, filter DeliveryFilter, request PageRequest) (Page[Delivery], error)
	ExportStep(ctx context.Context, filter DeliveryFilter, cursor string) (Page[Delivery], error)
	Payload(ctx context.Context, d Delivery) (Event, error)
	Payloads(ctx context.Context, deliveries []Delivery) ([]Event, error)
	Total(ctx context.Context, filter DeliveryFilter) (int, error)
	QuickTotal(ctx context.Context, filter DeliveryFilter) (total int, exact bool, err error)

	Pauses(ctx context.Context) (Pauses, error)
	Pause(ctx context.Context, webhook string, in PauseInput) (Pause, error)
	Resume(ctx context.Context, webhook string, before *Time) error

	PlanOperation(ctx context.Context, in OperationInput) (OperationPlan, error)
	StartOperation(ctx context.Context, in OperationInput) (Operation, error)
	Operation(ctx context.Context, id string) (Operation, error)
	Operations(ctx context.Context, request PageRequest) (Page[Operation], error)
	StopOperation(ctx context.Context, id string) (Operation, error)

	unexported() // so that methods can be added
}

func (*Tenant) unexported() {}

// AllTraffic opens the deliveries of all accounts, for an admin. Its pause is that of the installation.
func (s *Store) AllTraffic(caller Caller) (Traffic, error) {
	if err := caller.Need(Administer); err != nil {
		return nil, err
	}
	return tenantOf(accounts.Permit{Account: &Account{}, Caller: &caller, Store: s.core}, nil)
}
