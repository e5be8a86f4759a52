package webhooks

import (
	"slices"
	"time"

	"github.com/sealpost/sealpost/internal/filter"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/certificates"
)

// Covers reports whether the webhook could receive any event about a certificate. A filter on a value that only a future
// report will have, such as the reason of a failure, counts as passing.
func (w Webhook) Covers(c certificates.Certificate) bool {
	if !w.Scope.Matches(c.Subject()) {
		return false
	}
	for _, kind := range slices.Concat(certificates.AlarmKinds, certificates.ReportKinds) {
		for _, renewal := range []bool{false, true} {
			fact := formats.Fact{Kind: kind, Live: renewal, Details: formats.Details{Renewal: &renewal}}
			_, verdict := Match(RevisionOf(w), kind, c.Subject(), &fact)
			if verdict == Matched && !fact.AboutDomain() && w.filterMayPass(c, fact) {
				return true
			}
		}
	}
	return false
}

func (w Webhook) filterMayPass(c certificates.Certificate, fact formats.Fact) bool {
	if w.filter == nil {
		return true
	}
	fact = certificates.CompleteFact(c, fact)
	fact.DomainName = c.FirstDomain
	asEvent := func(f formats.Fact) *filter.Event {
		event, _ := w.Wire().Vocabulary().Translate(f) // Match has found that the format has this type
		return filter.NewEvent(event.Type, event.Data)
	}
	return w.filter.MayPass(asEvent(fact), asEvent(withUnknownFieldsChanged(fact)))
}

// withUnknownFieldsChanged changes every value that a future report could set differently.
func withUnknownFieldsChanged(f formats.Fact) formats.Fact {
	const other = "?"
	later := time.Date(9000, 1, 1, 0, 0, 0, 0, time.UTC)
	f.At = later
	f.IssuedAt = later
	f.ExpiresAt = later.AddDate(1, 0, 0)
	f.AccountNumber++
	f.DomainID++
	f.IssueHistoryID++
	f.Issuer += other
	f.Serial += other
	f.Fingerprint += other
	f.Chain = formats.Chain{Leaf: other, Intermediate: other, Root: other}
	f.Reason = other
	f.Message = other
	f.Checks = []formats.Check{{Name: other, Status: other}}
	f.OrderStatus = other
	f.UserID = other
	f.CNAMETarget = other
	f.Endpoint = formats.Endpoint{ID: other, Name: other}
	return f
}
