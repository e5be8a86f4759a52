package models

import (
	"context"
	"slices"

	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/reports"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// MaxBatch is the most items of a Batch.
const MaxBatch = 1000

// Batch is events and reports for any accounts, which are stored in this order and in one transaction.
type Batch struct {
	Items []BatchItem
	// StopOnError leaves out every item after the first that is rejected.
	StopOnError bool
}

// BatchItem is an event, or a report if Report is set.
type BatchItem struct {
	// Account is the account's key or alias.
	Account        string
	IdempotencyKey string
	Event          EventInput
	Report         *ReportInput
	// Err rejects an item that could not be decoded.
	Err error
}

// BatchResult is what became of a BatchItem.
type BatchResult struct {
	// Events has the id of the event, or those of the events that the report has raised.
	Events     []string
	Deliveries int
	// Repeat means that the idempotency key had been used, and nothing was stored.
	Repeat bool
	// Err says why the item was rejected.
	Err error
}

// ErrNotTried is the result of an item that StopOnError has left out.
var ErrNotTried = Errorf(Conflict, "this event was not published, because an earlier one was rejected")

// batchEntry is a valid item, with either an event or a report.
type batchEntry struct {
	index   int
	account int64
	event   *delivery.Publication
	report  *reports.Submission
	// rejection is set if the write has rejected it.
	rejection error
}

// PublishBatch returns a result for each item. When it returns, those without an error are on disk. If it returns an
// error itself, it has stored either none or all of them.
func (s *Store) PublishBatch(ctx context.Context, caller Caller, batch Batch) ([]BatchResult, error) {
	if err := caller.Need(Publish); err != nil {
		return nil, err
	}
	results := make([]BatchResult, len(batch.Items))
	entries, err := s.validateBatch(ctx, caller, batch, results)
	if err != nil {
		return nil, err
	}
	if err := s.storeBatch(ctx, entries, batch.StopOnError); err != nil {
		return nil, err
	}
	for _, e := range entries {
		results[e.index] = e.result()
	}
	if first := slices.IndexFunc(results, func(r BatchResult) bool { return r.Err != nil }); first >= 0 && batch.StopOnError {
		for i := first + 1; i < len(results); i++ {
			results[i] = BatchResult{Err: ErrNotTried}
		}
	}
	return results, nil
}

// validateBatch returns the valid items, and sets the results of the others.
func (s *Store) validateBatch(ctx context.Context, caller Caller, batch Batch, results []BatchResult) (entries []*batchEntry, _ error) {
	keys := make([]string, len(batch.Items))
	for i, item := range batch.Items {
		keys[i] = textenc.Trim(item.Account)
	}
	found, err := accounts.AccessibleByKeys(ctx, s.core, caller, keys)
	if err != nil {
		return nil, err
	}
	for i, item := range batch.Items {
		account, exists := found[keys[i]]
		e := &batchEntry{index: i, account: account.ID}
		key := delivery.IdempotencyKey{Field: "idempotency_key", Value: item.IdempotencyKey}
		switch {
		case item.Err != nil:
			err = item.Err
		case keys[i] == "":
			err = storage.MissingField("account")
		case !exists:
			err = storage.NoSuch("account", keys[i])
		case item.Report != nil:
			e.report, err = reports.NewSubmission(account, *item.Report, key)
		default:
			e.event, err = delivery.NewPublication(account, item.Event, key)
		}
		if results[i].Err = err; err == nil {
			entries = append(entries, e)
		} else if batch.StopOnError {
			break
		}
	}
	return entries, nil
}

// storeBatch stores the entries in one write. An entry that is rejected after it has changed something rolls that write
// back, and the others are then stored without it.
func (s *Store) storeBatch(ctx context.Context, entries []*batchEntry, stopOnError bool) error {
	for len(entries) > 0 {
		culprit, err := s.writeBatch(ctx, entries, stopOnError)
		if !storage.Rejects(err) || culprit < 0 {
			return err
		}
		entries[culprit].rejection = err
		if stopOnError {
			entries = entries[:culprit]
		} else {
			entries = slices.Concat(entries[:culprit], entries[culprit+1:])
		}
	}
	return nil
}

// writeBatch also returns the index of the entry that made the write fail, or -1.
func (s *Store) writeBatch(ctx context.Context, entries []*batchEntry, stopOnError bool) (culprit int, err error) {
	var accountIDs []int64
	var events []*delivery.Publication
	for _, e := range entries {
		accountIDs = append(accountIDs, e.account)
		if e.event != nil {
			events = append(events, e.event)
		}
	}
	culprit = -1
	err = delivery.WriteFiltered(ctx, s.core, events, func(checkFilters func(*storage.Tx) error) error {
		return s.core.WriteBatch(ctx, accountIDs, len(entries), delivery.PublishHint(events...), func(tx *storage.Tx) (err error) {
			culprit = -1
			if err := checkFilters(tx); err != nil {
				return err
			}
			for i, e := range entries {
				if e.rejection, err = tx.TryItem(func() error { return e.store(tx) }); err != nil {
					culprit = i
					return err
				}
				if e.rejection != nil && stopOnError {
					break
				}
			}
			return nil
		})
	})
	return culprit, err
}

func (e *batchEntry) store(tx *storage.Tx) error {
	if e.report != nil {
		return e.report.Store(tx)
	}
	return e.event.Store(tx)
}

func (e *batchEntry) result() BatchResult {
	switch {
	case e.rejection != nil:
		return BatchResult{Err: e.rejection}
	case e.report != nil:
		return BatchResult{Events: e.report.Receipt.Events, Deliveries: e.report.Receipt.Deliveries, Repeat: e.report.Repeat}
	}
	receipt := e.event.Receipt()
	return BatchResult{Events: []string{receipt.ID}, Deliveries: receipt.Deliveries, Repeat: receipt.Repeat}
}
