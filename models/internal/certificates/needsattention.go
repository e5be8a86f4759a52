package certificates

import (
	"context"

	"github.com/uptrace/bun"
	"github.com/uptrace/bun/schema"

	"github.com/sealpost/sealpost/models/internal/storage"
)

// attentionPeriod is how long an expired, failed or revoked certificate stays listed as needing attention.
const attentionPeriod = expiryNotice

const maxInTrouble = 5

// CertificatesInTrouble returns the first five of CertificatesNeedingAttention.
func (t *Tenant) CertificatesInTrouble(ctx context.Context) ([]Certificate, error) {
	page, _, err := t.CertificatesNeedingAttention(ctx, storage.PageRequest{Limit: maxInTrouble})
	return page.Items, err
}

// CertificatesNeedingAttention lists, without their chains, the revoked certificates, then the expired
// ones, then those whose renewal is overdue or has failed, and then the first orders that have failed.
// Within each, the earliest expiry comes first. total counts those on all pages.
func (t *Tenant) CertificatesNeedingAttention(ctx context.Context, request storage.PageRequest) (page storage.Page[Certificate], total int, err error) {
	skipped, limit, err := storage.ParsePage(request) // this cursor is an offset
	if err != nil {
		return page, 0, err
	}
	const worstFirst = `CASE state WHEN 'revoked' THEN 0 WHEN 'expired' THEN 1 WHEN 'failed' THEN 3 ELSE 2 END,
		expires_at = 0, expires_at, id`
	query := t.permit.Read(ctx, &page.Items).ExcludeColumn("chain").Where("?", needsAttention(t.permit.Store.Now()))
	count, err := query.Count(ctx)
	if err != nil || skipped >= count {
		return page, int(count), err
	}
	if next := skipped + int64(limit); next < count {
		page.Next = storage.CursorAt(next)
	}
	err = query.OrderExpr(worstFirst).Offset(skipped).Limit(int64(limit)).Scan(ctx)
	return page, int(count), err
}

func needsAttention(now storage.Time) schema.QueryWithArgs {
	// This is Certificate.Overdue, in SQL.
	overdue := bun.SafeQuery("expires_at > issued_at AND expires_at <= ?0 AND expires_at - (expires_at - issued_at) / ?1 <= ?2",
		now.Add(firstOverdue.limit), firstOverdue.divisor, now)
	// Leave out a revoked certificate whose domain was deleted: platforms often revoke after deleting.
	const condition = `state IN ('active', 'expiring') AND (problem <> '' OR ?0)
		OR state = 'expired' AND expires_at > ?1
		OR state = 'failed' AND updated_at > ?1
		OR state = 'revoked' AND (expires_at = 0 OR expires_at > ?1 OR updated_at > ?1) AND NOT EXISTS (
			SELECT 1 FROM domains d WHERE d.account_id = certificate.account_id AND d.name = certificate.first_domain AND d.deleted)`
	return bun.SafeQuery(condition, overdue, now.Add(-attentionPeriod))
}
