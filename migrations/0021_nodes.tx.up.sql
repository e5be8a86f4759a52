-- The servers on PostgreSQL. id is also that of the server's River client, and beat counts its heartbeats.
CREATE TABLE nodes (
    id         TEXT NOT NULL PRIMARY KEY,
    host       TEXT NOT NULL,
    version    TEXT NOT NULL,
    beat       BIGINT NOT NULL,
    started_at BIGINT NOT NULL,
    seen_at    BIGINT NOT NULL
);

-- The lane job that last leased the delivery.
ALTER TABLE deliveries ADD COLUMN lease_job BIGINT NOT NULL DEFAULT 0;

-- Sums that are yet to be added to webhook_stats, because another node was writing there.
CREATE TABLE pending_stats (
    id          {{.Serial}},
    webhook_id  BIGINT NOT NULL,
    hour        BIGINT NOT NULL,
    succeeded   BIGINT NOT NULL,
    failed      BIGINT NOT NULL,
    duration_us BIGINT NOT NULL,
    slowest_us  BIGINT NOT NULL
);
{{if .Postgres}}
-- Vacuum would otherwise lock these tables now and then, to cut off space that they need again a minute later.
ALTER TABLE events SET (vacuum_truncate = false, toast.vacuum_truncate = false);
ALTER TABLE deliveries SET (vacuum_truncate = false);
ALTER TABLE attempts SET (vacuum_truncate = false, toast.vacuum_truncate = false);
{{end}}
