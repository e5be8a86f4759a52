package operations

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"github.com/uptrace/bun"

	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// stepsPerWrite and delivery.MaxPerWrite limit one write, which every account waits for.
const stepsPerWrite = 50

// step is some deliveries of one webhook that an operation has yet to process. While it is stored, an ordered
// webhook sends nothing from FirstID on, and if it cancels, the webhook is paused.
type step struct {
	bun.BaseModel `bun:"table:operation_steps"`

	ID                            int64
	AccountID, WebhookID, FirstID int64
	// Deliveries is the stored form of items.
	Deliveries []byte

	items []item
}

// item is a delivery, with its number of attempts when it was selected.
type item struct{ id, attempts int64 }

// stepsOf takes sorted matches.
func stepsOf(selected []match) (steps []step) {
	for _, m := range selected {
		last := len(steps) - 1
		if last < 0 || steps[last].WebhookID != m.webhook || len(steps[last].items) == delivery.MaxPerWrite {
			steps = append(steps, step{AccountID: m.account, WebhookID: m.webhook, FirstID: m.id})
			last++
		}
		steps[last].items = append(steps[last].items, item{m.id, int64(m.attempts)})
	}
	return steps
}

// firstWrite returns the leading steps that fit into one write.
func firstWrite(steps []step) []step {
	deliveries := 0
	for i, s := range steps {
		if deliveries += len(s.items); deliveries > delivery.MaxPerWrite || i == stepsPerWrite {
			return steps[:i]
		}
	}
	return steps
}

func accountsToLock(o Operation, steps []step) []int64 {
	accounts := []int64{o.AccountID}
	for _, s := range steps {
		accounts = append(accounts, s.AccountID)
	}
	return accounts
}

// encode writes two varints for each item: how far its id is from the one before, or from FirstID, and its attempts.
func (s step) encode() (encoded []byte) {
	previous := s.FirstID
	for _, item := range s.items {
		encoded = binary.AppendVarint(encoded, item.id-previous)
		encoded = binary.AppendVarint(encoded, item.attempts)
		previous = item.id
	}
	return encoded
}

func (s *step) decode() error {
	id := s.FirstID
	for rest := bytes.NewReader(s.Deliveries); rest.Len() > 0; {
		distance, distanceErr := binary.ReadVarint(rest)
		attempts, attemptsErr := binary.ReadVarint(rest)
		if err := errors.Join(distanceErr, attemptsErr); err != nil {
			return fmt.Errorf("read step %d of an operation: %w", s.ID, err)
		}
		id += distance
		s.items = append(s.items, item{id, attempts})
	}
	return nil
}

var stepRows = database.InsertRows("operation_steps", "",
	"operation_id bigint", "account_id bigint", "webhook_id bigint", "cancels boolean", "first_id bigint", "deliveries bytea")

func insertSteps(tx *storage.Tx, o Operation, steps []step) error {
	for _, s := range steps {
		if err := tx.InsertDeferred(stepRows, o.ID, s.AccountID, s.WebhookID, o.Action == Cancel, s.FirstID, s.encode()); err != nil {
			return err
		}
	}
	return nil
}

// nextSteps returns the stored steps of an operation's next write.
func nextSteps(c storage.Conn, operation int64) (steps []step, err error) {
	if err := c.Bun.NewSelect().Model(&steps).Where("operation_id = ?", operation).Order("id").Limit(stepsPerWrite).Scan(c.Ctx); err != nil {
		return nil, err
	}
	for i := range steps {
		if err := steps[i].decode(); err != nil {
			return nil, err
		}
	}
	return firstWrite(steps), nil
}

// takeSteps deletes steps, and returns those of them that no other job has taken first.
func takeSteps(tx *storage.Tx, steps []step) ([]step, error) {
	ids := make([]int64, len(steps))
	for i, s := range steps {
		ids[i] = s.ID
	}
	inList, list := tx.Store.DB.InList(ids)
	taken, err := storage.ExecReturning[int64](tx, "DELETE FROM operation_steps WHERE id"+inList+" RETURNING id", list)
	return slices.DeleteFunc(slices.Clone(steps), func(s step) bool { return !slices.Contains(taken, s.ID) }), err
}
