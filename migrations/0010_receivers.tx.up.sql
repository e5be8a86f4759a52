-- A filter and a template are compact JSON, or empty. OAuth 2 credentials, ed25519 keys and the
-- URLs of chat services are in the sealed column.
ALTER TABLE webhooks ADD COLUMN filter TEXT NOT NULL DEFAULT '';
ALTER TABLE webhooks ADD COLUMN template TEXT NOT NULL DEFAULT '';
ALTER TABLE webhooks ADD COLUMN accept_statuses TEXT;
ALTER TABLE webhooks ADD COLUMN metadata TEXT;
ALTER TABLE webhook_revisions ADD COLUMN filter TEXT NOT NULL DEFAULT '';

-- The operator's own formats.
CREATE TABLE formats (
    name       TEXT PRIMARY KEY,
    definition TEXT NOT NULL
);
