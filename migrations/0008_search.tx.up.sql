-- The hashes of what events can be found by. A job fills it, for the events that exist too.
-- A segment covers the events from first_id to last_id, and has one row for each bucket of hashes.
CREATE TABLE search_index (
    bucket   BIGINT NOT NULL,
    last_id  BIGINT NOT NULL,
    first_id BIGINT NOT NULL,
    entries  {{.Bytes}} NOT NULL,
    PRIMARY KEY (bucket, last_id)
);

-- The types that have been published. Reading every event would hold up the start, so the job that
-- fills the index adds those of the older ones. A catalogue entry with nothing but a name came from publishing.
CREATE TABLE published_types (name TEXT PRIMARY KEY);
INSERT INTO published_types (name)
    SELECT type FROM (SELECT type, test FROM events ORDER BY id DESC LIMIT 2000) AS latest WHERE NOT test
    UNION SELECT name FROM event_types WHERE description = '' AND example = '' AND NOT hidden;

-- Since when every attempt has failed, and the latest error, which a success does not clear.
ALTER TABLE webhooks ADD COLUMN failing_since BIGINT NOT NULL DEFAULT 0;
ALTER TABLE webhooks ADD COLUMN last_failure TEXT NOT NULL DEFAULT '';
-- For trouble that began earlier, the hourly sums date it without reading any delivery.
UPDATE webhooks SET last_failure = last_error, failing_since = coalesce(
    (SELECT min(hour) * 3600000000 FROM webhook_stats WHERE webhook_id = webhooks.id AND failed > 0 AND hour >= coalesce(
        (SELECT max(hour) FROM webhook_stats WHERE webhook_id = webhooks.id AND succeeded > 0), 0)),
    nullif(disabled_at, 0), {{.Now}})
WHERE last_error <> '';

CREATE INDEX webhook_stats_failed ON webhook_stats (hour, webhook_id) WHERE failed > 0;
