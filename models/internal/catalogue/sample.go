package catalogue

import (
	"bytes"

	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// checkSampleEvent rejects an erased event, whose data a form that was opened earlier would bring back.
func checkSampleEvent(c storage.Conn, event int64) error {
	if event == 0 {
		return nil
	}
	erased, err := storage.Column[int64](c, "SELECT id FROM events WHERE id = ? AND size = 0", event)
	if err != nil || len(erased) == 0 {
		return err
	}
	return storage.InvalidField("example", "the event's data has been erased, so it cannot become a sample")
}

// SamplesOf returns the types whose sample was made of an event. A sample that does not name its
// event, such as one that was set through the API, is recognised if it is an exact copy of the data.
func SamplesOf(c storage.Conn, event int64, eventType string, data []byte) (names []string, err error) {
	const query = "SELECT name, example, sample_event FROM event_types WHERE example <> '' AND (sample_event = ? OR name = ?) ORDER BY name"
	fields := func(t *EventType) []any { return []any{&t.Name, &t.Example, &t.SampleEvent} }
	types, err := storage.Collect(c, fields, query, event, eventType)
	for _, t := range types {
		if t.SampleEvent == event || bytes.Equal(jsontext.WithoutSpace([]byte(t.Example)), jsontext.WithoutSpace(data)) {
			names = append(names, t.Name)
		}
	}
	return names, err
}

// RemoveSamples removes an admin's sample data from these types.
func RemoveSamples(tx *storage.Tx, caller access.Caller, types []string) error {
	for _, name := range types {
		if err := tx.Exec("UPDATE event_types SET example = '', sample_event = 0, updated_at = ? WHERE name = ?", tx.Now, name); err != nil {
			return err
		}
		if err := audit.Log(tx, caller, storage.NoAccount, "event_type.saved", name, "sample"); err != nil {
			return err
		}
	}
	return nil
}

// RemoveSamplesOfAccount removes the samples that were made of an account's stored events.
func RemoveSamplesOfAccount(tx *storage.Tx, caller access.Caller, account int64) error {
	const query = "SELECT name FROM event_types WHERE (SELECT account_id FROM events WHERE events.id = sample_event) = ? ORDER BY name"
	types, err := storage.Column[string](tx.Conn, query, account)
	if err != nil {
		return err
	}
	return RemoveSamples(tx, caller, types)
}
