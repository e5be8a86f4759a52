-- A portal link, and the visit that it becomes. The row outlives the visit, to keep its way back.
CREATE TABLE visits (
    id          {{.Serial}},
    uid         TEXT NOT NULL UNIQUE,
    account_id  BIGINT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    user_uid    TEXT NOT NULL, -- who made the link: a user,
    key_uid     TEXT NOT NULL, -- or a key
    link_hash   {{.Bytes}} NOT NULL UNIQUE,
    secret_hash {{.Bytes}}, -- NULL until the link is used
    read_only   BOOLEAN NOT NULL,
    embed       BOOLEAN NOT NULL,
    theme       TEXT NOT NULL,
    return_url  TEXT NOT NULL,
    page        TEXT NOT NULL,
    visitor     TEXT NOT NULL,
    flash       {{.Bytes}}, -- sealed
    audited_at  BIGINT NOT NULL, -- 0 for a repeat that the audit log leaves out
    expires_at  BIGINT NOT NULL
);
CREATE INDEX visits_secret ON visits (secret_hash);
CREATE INDEX visits_visitor ON visits (account_id, visitor, audited_at);
CREATE INDEX visits_expiry ON visits (expires_at);

-- Who gets an account's alerts without being a user. The token confirms the address, and later removes it.
CREATE TABLE alert_addresses (
    id           {{.Serial}},
    uid          TEXT NOT NULL UNIQUE,
    account_id   BIGINT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    email        TEXT NOT NULL,
    token_hash   {{.Bytes}} NOT NULL UNIQUE,
    sealed_token {{.Bytes}} NOT NULL,
    return_url   TEXT NOT NULL,
    created_at   BIGINT NOT NULL,
    confirm_by   BIGINT NOT NULL,
    confirmed_at BIGINT NOT NULL,
    UNIQUE (account_id, email)
);
