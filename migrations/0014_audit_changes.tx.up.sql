-- What the entry's webhook or account was called at the time, and its changed fields as JSON.
ALTER TABLE audit_entries ADD COLUMN recorded_name TEXT NOT NULL DEFAULT '';
ALTER TABLE audit_entries ADD COLUMN changes TEXT;
