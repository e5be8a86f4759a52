-- webhook_id is 0 for a whole account, and account_id is 0 too for the installation.
CREATE TABLE pauses (
    account_id BIGINT NOT NULL,
    webhook_id BIGINT NOT NULL,
    ends_at    BIGINT NOT NULL,
    reason     TEXT NOT NULL,
    actor      TEXT NOT NULL,
    by_admin   BOOLEAN NOT NULL,
    created_at BIGINT NOT NULL,
    PRIMARY KEY (account_id, webhook_id)
) {{.Clustered}};

-- When a lane that has met a pause runs next.
ALTER TABLE webhooks ADD COLUMN resume_at BIGINT NOT NULL DEFAULT 0;

CREATE TABLE operations (
    id          {{.Serial}},
    uid         TEXT NOT NULL UNIQUE,
    account_id  BIGINT NOT NULL, -- 0 for all accounts
    recovery_of BIGINT NOT NULL, -- a webhook, or 0
    action      TEXT NOT NULL,
    filter      TEXT NOT NULL,
    actor       TEXT NOT NULL,
    by_admin    BOOLEAN NOT NULL,
    first_id    BIGINT NOT NULL,
    last_id     BIGINT NOT NULL,
    total       BIGINT NOT NULL,
    processed   BIGINT NOT NULL,
    changed     BIGINT NOT NULL,
    stopped_by  TEXT NOT NULL,
    created_at  BIGINT NOT NULL,
    finished_at BIGINT NOT NULL
);
CREATE INDEX operations_account ON operations (account_id, id);
CREATE INDEX operations_recovery ON operations (recovery_of, id) WHERE recovery_of > 0;

-- What an operation has yet to do. A row has some deliveries of one webhook, from first_id on.
CREATE TABLE operation_steps (
    id           {{.Serial}},
    operation_id BIGINT NOT NULL REFERENCES operations ON DELETE CASCADE,
    account_id   BIGINT NOT NULL,
    webhook_id   BIGINT NOT NULL,
    cancels      BOOLEAN NOT NULL,
    first_id     BIGINT NOT NULL,
    deliveries   {{.Bytes}} NOT NULL
);
CREATE INDEX operation_steps_operation ON operation_steps (operation_id, id);
CREATE INDEX operation_steps_webhook ON operation_steps (webhook_id, cancels, first_id);

ALTER TABLE deliveries ADD COLUMN cancelled BOOLEAN NOT NULL DEFAULT FALSE;
-- The operations that have changed the delivery, each id between two spaces.
ALTER TABLE deliveries ADD COLUMN operation_ids TEXT NOT NULL DEFAULT '';

-- Who has asked for the next attempt, or had for this one, and whether that was a recovery.
ALTER TABLE deliveries ADD COLUMN requested_by TEXT NOT NULL DEFAULT '';
ALTER TABLE deliveries ADD COLUMN recovered BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE attempts ADD COLUMN requested_by TEXT NOT NULL DEFAULT '';
ALTER TABLE attempts ADD COLUMN recovered BOOLEAN NOT NULL DEFAULT FALSE;

ALTER TABLE audit_entries ADD COLUMN operation_uid TEXT NOT NULL DEFAULT '';
