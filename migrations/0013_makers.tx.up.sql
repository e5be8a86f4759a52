-- The user or key that made a link or invited a user, and the session in which a user did so.
-- They are empty for the command line, and in rows from earlier releases.
ALTER TABLE tokens ADD COLUMN maker_uid TEXT NOT NULL DEFAULT '';
ALTER TABLE tokens ADD COLUMN maker_session TEXT NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN maker_uid TEXT NOT NULL DEFAULT '';
ALTER TABLE users ADD COLUMN maker_session TEXT NOT NULL DEFAULT '';
ALTER TABLE visits ADD COLUMN maker_session TEXT NOT NULL DEFAULT '';

-- The user who is signed in in the browser that has the visit, and their session there.
ALTER TABLE visits ADD COLUMN holder_uid TEXT NOT NULL DEFAULT '';
ALTER TABLE visits ADD COLUMN holder_session TEXT NOT NULL DEFAULT '';

-- The address of the user behind a key, which outlasts the user, and the visit or key that it was made through.
ALTER TABLE api_keys ADD COLUMN made_by TEXT NOT NULL DEFAULT '';
ALTER TABLE api_keys ADD COLUMN made_through TEXT NOT NULL DEFAULT '';
