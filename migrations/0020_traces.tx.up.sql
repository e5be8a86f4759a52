-- The W3C traceparent that names the parent of the spans of the event's attempts.
ALTER TABLE events ADD COLUMN traceparent TEXT NOT NULL DEFAULT '';
