package reports

import (
	"context"
	"sync/atomic"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/certificates"
	"github.com/sealpost/sealpost/models/internal/delivery"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Earlier releases let any later report end a revocation, and kept neither its time nor its reason. What
// shows that there was one is in the history, which a migration must not read. So each process looks once.

// maybeRevoked takes the records that were issued and have fallen back to an order's state, and the
// revoked ones without a time. Those that were only retired are among them.
const maybeRevoked = "revoked_at = 0 AND (state = 'revoked' OR issue_history_id <> 0 AND state IN ('pending', 'failed', 'cancelled'))"

type revocationsRestored struct{ atomic.Bool }

func (s *Store) restoreRevocations(ctx context.Context) error {
	done := storage.Shared[revocationsRestored](s.core)
	if done.Load() {
		return nil
	}
	var records []certificates.Certificate
	if err := s.core.DB.Read.NewSelect().Model(&records).ExcludeColumn("chain").Where(maybeRevoked).Scan(ctx); err != nil {
		return err
	}
	for _, c := range records {
		if err := s.restoreRevocation(ctx, c); err != nil {
			return err
		}
	}
	done.Store(true)
	return nil
}

func (s *Store) restoreRevocation(ctx context.Context, c certificates.Certificate) error {
	restored, err := withRevocation(s.core.Reader(ctx), c)
	if err != nil || restored.State == c.State && restored.RevokedAt == 0 {
		return err
	}
	return s.core.Write(ctx, c.AccountID, func(tx *storage.Tx) error {
		const query = "UPDATE certificates SET state = 'revoked', revoked_at = ?, revoked_reason = ? WHERE id = ? AND issue_history_id = ? AND " + maybeRevoked
		return tx.Exec(query, restored.RevokedAt, restored.RevokedReason, c.ID, c.IssueHistoryID)
	})
}

// withRevocation applies the revocations of the record's current issuance. Once their events are gone,
// only a chain is known to have been revoked.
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
