ALTER TABLE certificates ADD COLUMN lineage TEXT NOT NULL DEFAULT '';
CREATE INDEX certificates_lineage ON certificates (account_id, lower(lineage));

-- When certificate.renewal_overdue is next due, or 0. alarm_at is for the other two alarms.
ALTER TABLE certificates ADD COLUMN overdue_at BIGINT NOT NULL DEFAULT 0;
CREATE INDEX certificates_overdue ON certificates (overdue_at);

-- Certificates in force get the alarm: with a quarter of their life left, at most 21 days.
UPDATE certificates
SET overdue_at = expires_at - CASE WHEN (expires_at - issued_at) / 4 < 1814400000000 THEN (expires_at - issued_at) / 4 ELSE 1814400000000 END
WHERE state IN ('active', 'expiring') AND expires_at > issued_at;

-- Those that are overdue already take turns: 20 a minute in each account, the nearest expiry first.
UPDATE certificates
SET overdue_at = {{.Now}} + late.turn * 60000000
FROM (
    SELECT id, (row_number() OVER (PARTITION BY account_id ORDER BY expires_at, id) - 1) / 20 AS turn
    FROM certificates
    WHERE overdue_at BETWEEN 1 AND {{.Now}} AND expires_at > {{.Now}}
) AS late
WHERE certificates.id = late.id AND late.turn > 0;
