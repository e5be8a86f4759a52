-- When the current certificate was reported as revoked, or 0, and the reason that was given.
ALTER TABLE certificates ADD COLUMN revoked_at BIGINT NOT NULL DEFAULT 0;
ALTER TABLE certificates ADD COLUMN revoked_reason TEXT NOT NULL DEFAULT '';

-- The event that the sample was made of, or 0.
ALTER TABLE event_types ADD COLUMN sample_event BIGINT NOT NULL DEFAULT 0;
