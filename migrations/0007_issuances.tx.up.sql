-- Whether issued_at was reported. If not, it is only the time of the report.
ALTER TABLE certificates ADD COLUMN start_given BOOLEAN NOT NULL DEFAULT FALSE;

ALTER TABLE issuances ADD COLUMN revoked BOOLEAN NOT NULL DEFAULT FALSE;
