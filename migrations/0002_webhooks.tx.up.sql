CREATE TABLE IF NOT EXISTS webhooks (
    id                   {{.Serial}},
    uid                  TEXT NOT NULL UNIQUE,
    account_id           BIGINT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    stamp                BIGINT NOT NULL, -- random, and new with every write
    deleted_at           BIGINT NOT NULL,
    url                  TEXT NOT NULL,
    description          TEXT NOT NULL,
    format               TEXT NOT NULL,
    event_types          TEXT NOT NULL,
    scope                TEXT NOT NULL,
    retry_schedule       TEXT,
    timeout_seconds      BIGINT NOT NULL,
    disable_after        BIGINT NOT NULL,
    ordered              BOOLEAN NOT NULL,
    rate_limit           BIGINT NOT NULL,
    client_cert          TEXT NOT NULL,
    ca_cert              TEXT NOT NULL,
    sealed               {{.Bytes}} NOT NULL,
    overlap_until        BIGINT NOT NULL,
    created_at           BIGINT NOT NULL,
    updated_at           BIGINT NOT NULL,
    enabled              BOOLEAN NOT NULL,
    disabled_reason      TEXT NOT NULL,
    disabled_at          BIGINT NOT NULL,
    consecutive_failures BIGINT NOT NULL,
    last_error           TEXT NOT NULL,
    streak               BIGINT NOT NULL,
    streak_at            BIGINT NOT NULL,
    circuit_at           BIGINT NOT NULL,
    congested            BOOLEAN NOT NULL,
    lane_job             BIGINT NOT NULL,
    lane_at              BIGINT NOT NULL,
    pace_at              BIGINT NOT NULL,
    alerted              BOOLEAN NOT NULL,
    alerted_at           BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS webhooks_account ON webhooks (account_id, deleted_at);

-- How a webhook chose its events, from the event after after_event_id onwards.
CREATE TABLE IF NOT EXISTS webhook_revisions (
    id             {{.Serial}},
    webhook_id     BIGINT NOT NULL REFERENCES webhooks ON DELETE CASCADE,
    after_event_id BIGINT NOT NULL,
    url            TEXT NOT NULL,
    format         TEXT NOT NULL,
    event_types    TEXT NOT NULL,
    scope          TEXT NOT NULL,
    deleted        BOOLEAN NOT NULL
);
CREATE INDEX IF NOT EXISTS webhook_revisions_webhook ON webhook_revisions (webhook_id, id);

CREATE TABLE IF NOT EXISTS webhook_stats (
    webhook_id  BIGINT NOT NULL REFERENCES webhooks ON DELETE CASCADE,
    hour        BIGINT NOT NULL, -- hours since 1970
    succeeded   BIGINT NOT NULL,
    failed      BIGINT NOT NULL,
    duration_us BIGINT NOT NULL,
    slowest_us  BIGINT NOT NULL,
    PRIMARY KEY (webhook_id, hour)
) {{.Clustered}};

CREATE TABLE IF NOT EXISTS recoveries (
    id          {{.Serial}},
    webhook_id  BIGINT NOT NULL REFERENCES webhooks ON DELETE CASCADE,
    after_id    BIGINT NOT NULL,
    last_id     BIGINT NOT NULL,
    since       BIGINT NOT NULL,
    total       BIGINT NOT NULL,
    queued      BIGINT NOT NULL,
    created_at  BIGINT NOT NULL,
    finished_at BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS recoveries_webhook ON recoveries (webhook_id, id);

CREATE TABLE IF NOT EXISTS inboxes (
    id         {{.Serial}},
    uid        TEXT NOT NULL UNIQUE,
    account_id BIGINT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    status     BIGINT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS inboxes_account ON inboxes (account_id);

CREATE TABLE IF NOT EXISTS inbox_requests (
    id         {{.Serial}},
    inbox_id   BIGINT NOT NULL REFERENCES inboxes ON DELETE CASCADE,
    type       TEXT NOT NULL,
    status     BIGINT NOT NULL,
    signed     BOOLEAN NOT NULL,
    verified   BOOLEAN NOT NULL,
    verdict    TEXT NOT NULL,
    headers    TEXT NOT NULL,
    size       BIGINT NOT NULL,
    created_at BIGINT NOT NULL,
    body       {{.Bytes}} NOT NULL
);
CREATE INDEX IF NOT EXISTS inbox_requests_inbox ON inbox_requests (inbox_id, id);

-- Types that were published or added, and changes to the built-in ones.
CREATE TABLE IF NOT EXISTS event_types (
    name        TEXT PRIMARY KEY,
    description TEXT NOT NULL,
    example     TEXT NOT NULL,
    hidden      BOOLEAN NOT NULL
);
