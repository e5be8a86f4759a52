-- Times are microseconds since 1970, and 0 means never. Lists and small objects are JSON text.

CREATE TABLE IF NOT EXISTS settings (
    name  TEXT PRIMARY KEY,
    value {{.Bytes}} NOT NULL
);

CREATE TABLE IF NOT EXISTS accounts (
    id         {{.Serial}},
    key        TEXT NOT NULL UNIQUE,
    name       TEXT NOT NULL,
    number     BIGINT UNIQUE,
    created_at BIGINT NOT NULL
);

CREATE TABLE IF NOT EXISTS users (
    id            {{.Serial}},
    uid           TEXT NOT NULL UNIQUE,
    email         TEXT NOT NULL UNIQUE,
    role          TEXT NOT NULL,
    password_hash TEXT NOT NULL, -- empty until an invitation is accepted
    created_at    BIGINT NOT NULL
);

CREATE TABLE IF NOT EXISTS memberships (
    user_id    BIGINT NOT NULL REFERENCES users ON DELETE CASCADE,
    account_id BIGINT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    PRIMARY KEY (user_id, account_id)
);
CREATE INDEX IF NOT EXISTS memberships_account ON memberships (account_id);

-- Sessions and one-time links. Those of the portal have an account and no user.
CREATE TABLE IF NOT EXISTS tokens (
    hash       {{.Bytes}} PRIMARY KEY,
    purpose    TEXT NOT NULL,
    user_id    BIGINT REFERENCES users ON DELETE CASCADE,
    account_id BIGINT REFERENCES accounts ON DELETE CASCADE,
    expires_at BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS tokens_user ON tokens (user_id);

CREATE TABLE IF NOT EXISTS sign_in_tries (
    subject    {{.Bytes}} PRIMARY KEY,
    tries      BIGINT NOT NULL,
    expires_at BIGINT NOT NULL
);

CREATE TABLE IF NOT EXISTS api_keys (
    id          {{.Serial}},
    uid         TEXT NOT NULL UNIQUE,
    account_id  BIGINT REFERENCES accounts ON DELETE CASCADE,
    role        TEXT NOT NULL,
    name        TEXT NOT NULL,
    hash        {{.Bytes}} NOT NULL UNIQUE,
    hint        TEXT NOT NULL,
    provisioned BOOLEAN NOT NULL,
    created_at  BIGINT NOT NULL,
    revoked_at  BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS api_keys_account ON api_keys (account_id);

CREATE TABLE IF NOT EXISTS audit_entries (
    id         {{.Serial}},
    account_id BIGINT REFERENCES accounts ON DELETE CASCADE,
    actor      TEXT NOT NULL,
    door       TEXT NOT NULL,
    action     TEXT NOT NULL,
    target     TEXT NOT NULL,
    detail     TEXT NOT NULL,
    created_at BIGINT NOT NULL
);
CREATE INDEX IF NOT EXISTS audit_entries_account ON audit_entries (account_id, id);
