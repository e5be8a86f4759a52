-- These tables have no foreign keys: a cascade over millions of rows would hold the writer for
-- minutes, so they are emptied in small batches instead.

CREATE TABLE IF NOT EXISTS events (
    id              {{.Serial}},
    nonce           BIGINT NOT NULL,
    account_id      BIGINT NOT NULL,
    type            TEXT NOT NULL,
    test            BOOLEAN NOT NULL,
    cert_id         TEXT NOT NULL,
    entity_id       TEXT NOT NULL,
    idempotency_key TEXT,
    digest          {{.Bytes}},
    delivery_count  BIGINT NOT NULL,
    occurred_at     BIGINT NOT NULL,
    created_at      BIGINT NOT NULL,
    size            BIGINT NOT NULL,
    domains         TEXT NOT NULL, -- separated by spaces, as are terms
    terms           TEXT NOT NULL,
    fact            {{.Bytes}},
    data            {{.Bytes}} NOT NULL
);
CREATE INDEX IF NOT EXISTS events_account ON events (account_id, id);
CREATE UNIQUE INDEX IF NOT EXISTS events_idempotency ON events (idempotency_key, account_id)
    WHERE idempotency_key IS NOT NULL;

-- What support can search for: domains, certificate ids and other ids of the publisher's.
CREATE TABLE IF NOT EXISTS event_terms (
    term     TEXT NOT NULL,
    event_id BIGINT NOT NULL,
    PRIMARY KEY (term, event_id)
) {{.Clustered}};

CREATE TABLE IF NOT EXISTS deliveries (
    id          {{.Serial}},
    nonce       BIGINT NOT NULL,
    account_id  BIGINT NOT NULL,
    event_id    BIGINT NOT NULL,
    webhook_id  BIGINT NOT NULL,
    type        TEXT NOT NULL,
    test        BOOLEAN NOT NULL,
    state       TEXT NOT NULL,
    route       BIGINT NOT NULL,
    attempts    BIGINT NOT NULL,
    round       BIGINT NOT NULL,
    due_at      BIGINT NOT NULL,
    last_status BIGINT NOT NULL,
    failure     TEXT NOT NULL,
    reason      TEXT NOT NULL,
    created_at  BIGINT NOT NULL,
    updated_at  BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS deliveries_event ON deliveries (event_id);
CREATE INDEX IF NOT EXISTS deliveries_webhook ON deliveries (webhook_id, id);
CREATE INDEX IF NOT EXISTS deliveries_account ON deliveries (account_id, id);
CREATE INDEX IF NOT EXISTS deliveries_webhook_open ON deliveries (webhook_id, state, id)
    WHERE state <> 'succeeded';
CREATE INDEX IF NOT EXISTS deliveries_account_open ON deliveries (account_id, state, id, due_at)
    WHERE state <> 'succeeded';
CREATE INDEX IF NOT EXISTS deliveries_lane ON deliveries (webhook_id, due_at, id)
    WHERE route > 0;

CREATE TABLE IF NOT EXISTS attempts (
    delivery_id      BIGINT NOT NULL,
    number           BIGINT NOT NULL,
    started_at       BIGINT NOT NULL,
    duration_us      BIGINT NOT NULL,
    status_code      BIGINT NOT NULL,
    failure          TEXT NOT NULL,
    cause            TEXT NOT NULL,
    error            TEXT NOT NULL,
    url              TEXT NOT NULL,
    format           TEXT NOT NULL,
    request_headers  TEXT NOT NULL,
    data_at          BIGINT NOT NULL, -- where the event's data was cut out of the body, or -1
    request_frame    {{.Bytes}} NOT NULL,
    response_headers TEXT NOT NULL,
    response_body    {{.Bytes}},
    PRIMARY KEY (delivery_id, number)
) {{.Clustered}};
