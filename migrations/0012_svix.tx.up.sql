-- An alias is the platform's own id for an object. The APIs call it uid.
ALTER TABLE accounts ADD COLUMN alias TEXT;
ALTER TABLE accounts ADD COLUMN metadata TEXT NOT NULL DEFAULT '';
ALTER TABLE accounts ADD COLUMN updated_at BIGINT NOT NULL DEFAULT 0;
CREATE UNIQUE INDEX accounts_alias ON accounts (alias);

ALTER TABLE webhooks ADD COLUMN alias TEXT NOT NULL DEFAULT '';
ALTER TABLE webhooks ADD COLUMN channels TEXT;
ALTER TABLE webhook_revisions ADD COLUMN channels TEXT;

ALTER TABLE events ADD COLUMN alias TEXT NOT NULL DEFAULT '';
ALTER TABLE events ADD COLUMN channels TEXT NOT NULL DEFAULT ''; -- separated by spaces

-- These two are tables and not indexes, because building those would read the whole history at the start.
CREATE TABLE event_aliases (
    account_id BIGINT NOT NULL,
    alias      TEXT NOT NULL,
    event_id   BIGINT NOT NULL,
    PRIMARY KEY (account_id, alias)
) {{.Clustered}};

-- Only the attempts in the svix format are listed by their time.
CREATE TABLE attempt_times (
    webhook_id  BIGINT NOT NULL,
    started_at  BIGINT NOT NULL,
    delivery_id BIGINT NOT NULL,
    number      BIGINT NOT NULL,
    PRIMARY KEY (webhook_id, started_at, delivery_id)
) {{.Clustered}};

-- Whether someone has asked for the next attempt, or had for this one.
ALTER TABLE deliveries ADD COLUMN resent BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE attempts ADD COLUMN resent BOOLEAN NOT NULL DEFAULT FALSE;

ALTER TABLE recoveries ADD COLUMN until BIGINT NOT NULL DEFAULT 0;

ALTER TABLE event_types ADD COLUMN details TEXT NOT NULL DEFAULT '{}';
ALTER TABLE event_types ADD COLUMN declared_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE event_types ADD COLUMN updated_at BIGINT NOT NULL DEFAULT 0;

-- A visit may come with a token for Svix's API. Neither works after ends_at.
ALTER TABLE visits ADD COLUMN token_hash {{.Bytes}};
ALTER TABLE visits ADD COLUMN ends_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE visits ADD COLUMN features TEXT;
CREATE UNIQUE INDEX visits_token ON visits (token_hash);

-- The answers to requests with an idempotency key. Events keep their keys themselves.
CREATE TABLE replays (
    id         {{.Serial}},
    hash       {{.Bytes}} NOT NULL UNIQUE,
    status     BIGINT NOT NULL, -- 0 while the request is being served
    sealed     {{.Bytes}},
    expires_at BIGINT NOT NULL
);
