-- Single sign-on. A user whom it has added has no role of their own, only that of their groups.
ALTER TABLE users ADD COLUMN sso_issuer TEXT NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN sso_subject TEXT NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN group_role TEXT NOT NULL DEFAULT '';
CREATE UNIQUE INDEX users_sso ON users (sso_issuer, sso_subject) WHERE sso_subject <> '';

-- The second factor. totp_step is the half minute of the last code that was used.
ALTER TABLE users ADD COLUMN sealed_totp {{.Bytes}};
ALTER TABLE users ADD COLUMN totp_step BIGINT NOT NULL DEFAULT 0;
CREATE TABLE recovery_codes (
    user_id BIGINT NOT NULL REFERENCES users ON DELETE CASCADE,
    hash    {{.Bytes}} NOT NULL,
    PRIMARY KEY (user_id, hash)
);

-- How, where and when a session began.
ALTER TABLE tokens ADD COLUMN method TEXT NOT NULL DEFAULT 'password';
ALTER TABLE tokens ADD COLUMN address TEXT NOT NULL DEFAULT '';
ALTER TABLE tokens ADD COLUMN agent TEXT NOT NULL DEFAULT '';
ALTER TABLE tokens ADD COLUMN created_at BIGINT NOT NULL DEFAULT 0;

-- rate_at is how far ahead a key has used up its rate, on all nodes together.
ALTER TABLE api_keys ADD COLUMN expires_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE api_keys ADD COLUMN last_used_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE api_keys ADD COLUMN rate_at BIGINT NOT NULL DEFAULT 0;

-- An erased event has the size 0.
ALTER TABLE deliveries ADD COLUMN erased BOOLEAN NOT NULL DEFAULT FALSE;
ALTER TABLE inbox_requests ADD COLUMN event_id BIGINT NOT NULL DEFAULT 0;

-- The running servers, each with the data key encrypted for a private key that only its memory has.
CREATE TABLE key_holders (
    public_key {{.Bytes}} PRIMARY KEY,
    data_key   {{.Bytes}} NOT NULL,
    seen_at    BIGINT NOT NULL
);

-- The account key, certificates and challenges of --acme-domain.
CREATE TABLE acme_values (
    id     {{.Serial}},
    name   TEXT NOT NULL UNIQUE,
    sealed {{.Bytes}} NOT NULL
);
