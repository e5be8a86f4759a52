package delivery

import (
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/database"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// An event's terms are the ids of its certificate. They are indexed when the event is stored, so that a
// certificate's page is complete at once. Events from the first releases have additional terms.

func certificateTerms(ids ...scope.ID) (terms []string) {
	for _, id := range ids {
		if term := CertificateTerm(id); term != "" && term != "0" && !slices.Contains(terms, term) {
			terms = append(terms, term)
		}
	}
	return terms
}

// CertificateTerm returns an id as it is indexed: one word, in lower case.
func CertificateTerm(id scope.ID) string {
	return strings.ToLower(strings.Join(strings.Fields(string(id)), "_"))
}

var termRows = database.InsertRows("event_terms", "", "term text", "event_id bigint")

func insertTerms(tx *storage.Tx, event int64, terms []string) error {
	for _, term := range terms {
		if err := tx.InsertDeferred(termRows, term, event); err != nil {
			return err
		}
	}
	return nil
}

func eraseTerms(tx *storage.Tx, event int64) error {
	var terms string
	if err := tx.Row("SELECT terms FROM events WHERE id = ?", event).Scan(&terms); err != nil {
		return err
	}
	for term := range strings.FieldsSeq(terms) {
		if err := tx.Exec("DELETE FROM event_terms WHERE term = ? AND event_id = ?", term, event); err != nil {
			return err
		}
	}
	return nil
}
