-- An IANA name, or empty.
ALTER TABLE accounts ADD COLUMN time_zone TEXT NOT NULL DEFAULT '';
-- NULL leaves the limit to --max-webhooks.
ALTER TABLE accounts ADD COLUMN max_webhooks BIGINT;

-- What each account has used. It outlives the history that it was counted from.
CREATE TABLE daily_usage (
    account_id BIGINT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    day        BIGINT NOT NULL, -- UTC days since 1970
    events     BIGINT NOT NULL,
    deliveries BIGINT NOT NULL,
    attempts   BIGINT NOT NULL, -- only those that webhook_stats does not have
    PRIMARY KEY (account_id, day)
) {{.Clustered}};
CREATE INDEX daily_usage_day ON daily_usage (day);
