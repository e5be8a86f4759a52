CREATE TABLE IF NOT EXISTS domains (
    id         {{.Serial}},
    account_id BIGINT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    name       TEXT NOT NULL,
    deleted    BOOLEAN NOT NULL,
    UNIQUE (account_id, name)
);

CREATE TABLE IF NOT EXISTS certificates (
    id               {{.Serial}},
    account_id       BIGINT NOT NULL REFERENCES accounts ON DELETE CASCADE,
    cert_id          TEXT,
    number           BIGINT NOT NULL,
    cert_uuid        TEXT NOT NULL,
    order_uuid       TEXT NOT NULL,
    first_domain     TEXT NOT NULL,
    domains          TEXT NOT NULL,
    state            TEXT NOT NULL,
    problem          TEXT NOT NULL,
    issue_history_id BIGINT NOT NULL,
    issuer           TEXT NOT NULL,
    serial           TEXT NOT NULL,
    fingerprint      TEXT NOT NULL,
    issued_at        BIGINT NOT NULL,
    expires_at       BIGINT NOT NULL,
    alarm_at         BIGINT NOT NULL,
    recent_failures  TEXT,
    created_at       BIGINT NOT NULL,
    updated_at       BIGINT NOT NULL,
    chain            TEXT NOT NULL,
    UNIQUE (account_id, cert_id)
);
CREATE INDEX IF NOT EXISTS certificates_domain ON certificates (account_id, first_domain);
CREATE INDEX IF NOT EXISTS certificates_account ON certificates (account_id, id);
CREATE INDEX IF NOT EXISTS certificates_alarm ON certificates (alarm_at);

CREATE TABLE IF NOT EXISTS issuances (
    id             {{.Serial}},
    certificate_id BIGINT NOT NULL REFERENCES certificates ON DELETE CASCADE,
    fingerprint    TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS issuances_certificate ON issuances (certificate_id, fingerprint);
