-- Since when, and why, Sealpost's own trouble has held a webhook's deliveries back.
ALTER TABLE webhooks ADD COLUMN stalled_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE webhooks ADD COLUMN stalled_by TEXT NOT NULL DEFAULT '';

-- The latest transaction of each process that writes to PostgreSQL.
CREATE TABLE commit_marks (
    writer    TEXT PRIMARY KEY,
    mark      BIGINT NOT NULL,
    marked_at BIGINT NOT NULL
);
