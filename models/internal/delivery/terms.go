package delivery

import (
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// termsPerInsert keeps down the number of different statements that the database has to prepare.
const termsPerInsert = 8

// searchTerms lists what support may search an event by.
func searchTerms(e Event, more ...string) []string {
	issuance, _ := scope.ParseID(gjson.GetBytes(e.Data, "issue_history_id").String())
	terms := slices.Concat(strings.Fields(e.Domains), []string{string(e.CertID), e.EntityID, string(issuance)}, more)
	for i := range terms {
		terms[i] = SearchTerm(terms[i])
	}
	slices.Sort(terms)
	return slices.DeleteFunc(slices.Compact(terms), func(term string) bool { return term == "" || term == "0" })
}

// SearchTerm returns a text as it is indexed: one word, in lower case.
func SearchTerm(text string) string { return strings.ToLower(strings.Join(strings.Fields(text), "_")) }

func insertTerms(tx *storage.Tx, event int64, terms []string) error {
	for chunk := range slices.Chunk(terms, termsPerInsert) {
		args := make([]any, 0, 2*len(chunk))
		for _, term := range chunk {
			args = append(args, term, event)
		}
		query := "INSERT INTO event_terms (term, event_id) VALUES (?,?)" + strings.Repeat(",(?,?)", len(chunk)-1)
		if _, err := tx.Put(query, args...); err != nil {
			return err
		}
	}
	return nil
}
