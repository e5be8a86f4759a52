package reports

import (
	"context"
	"sync/atomic"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Earlier releases let any later report undo a revocation, and stored neither its time nor its reason. The evidence is in
// the event history, which is too large for a migration to read. So each process repairs such records once.

type revocationsRestored struct{ atomic.Bool }

func (s *Store) restoreRevocations(ctx context.Context) error {
	done := storage.PerStore[revocationsRestored](s.core)
	if done.Load() {
		return nil
	}
	var records []certificates.Certificate
	if err := s.core.DB.Read.NewSelect().Model(&records).ExcludeColumn("chain").Where(certificates.MaybeRevoked).Scan(ctx); err != nil {
		return err
	}
	for _, c := range records {
		restored, err := withRevocation(s.core.Reader(ctx), c)
		if err == nil && (restored.State != c.State || restored.RevokedAt != 0) {
			err = s.core.Write(ctx, c.AccountID, func(tx *storage.Tx) error { return certificates.RestoreRevocation(tx, restored) })
		}
		if err != nil {
			return err
		}
	}
	done.Store(true)
	return nil
}

// withRevocation replays the revocation events of the record's current issuance. If those have been pruned, it falls back
// on the issuances table, which knows only revocations with a fingerprint.
func withRevocation(conn storage.Conn, c certificates.Certificate) (certificates.Certificate, error) {
	const events = `SELECT fact FROM events WHERE id IN (SELECT event_id FROM event_terms WHERE term = ?)
		AND account_id + 0 = ? AND cert_id = ? AND type = ? AND fact IS NOT NULL ORDER BY id`
	facts, err := storage.Column[[]byte](conn, events, delivery.CertificateTerm(c.CertID), c.AccountID, string(c.CertID), formats.CertRevoked)
	if err != nil {
		return c, err
	}
	for _, stored := range facts {
		fact, err := delivery.DecodeFact(stored)
		if err != nil {
			return c, err
		}
		if fact != nil && fact.IssueHistoryID == c.IssueHistoryID {
			c = certificates.Revoke(c, fact.Reason, storage.TimeOf(fact.At))
		}
	}
	revoked, err := storage.Column[int64](conn, "SELECT id FROM issuances WHERE id = ? AND revoked", c.IssueHistoryID)
	if len(revoked) > 0 {
		c.State = certificates.CertRevoked
	}
	return c, err
}
