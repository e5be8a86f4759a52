-- The events whose publisher has said when their data must go.
CREATE TABLE erasures (
    event_id   BIGINT NOT NULL PRIMARY KEY,
    account_id BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    due_at     BIGINT NOT NULL
) {{.Clustered}};
CREATE INDEX erasures_due ON erasures (due_at);

-- The idempotency keys of the reports that raised no event. The key of any other report is on its events.
CREATE TABLE ignored_reports (
    account_id      BIGINT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    idempotency_key TEXT NOT NULL,
    digest          {{.Bytes}} NOT NULL,
    cert_id         TEXT NOT NULL,
    reason          TEXT NOT NULL,
    created_at      BIGINT NOT NULL,
    PRIMARY KEY (account_id, idempotency_key, digest)
) {{.Clustered}};
CREATE INDEX ignored_reports_created ON ignored_reports (created_at);
