-- Makes a new PostgreSQL server as awkward as one that is shared with other programs can be. Tests
-- create their databases from template1, as the role sealpost, which is no superuser.
\set ON_ERROR_STOP on
CREATE ROLE sealpost LOGIN CREATEDB;
ALTER ROLE sealpost SET search_path = "Web Hooks", public;

\connect template1
CREATE SCHEMA "Web Hooks" AUTHORIZATION sealpost;
-- Another program's tables. The role has no rights on them, so any statement that strays there fails.
SELECT format('CREATE TABLE public.%I (other text)', name)
FROM unnest('{settings,accounts,users,tokens,events,webhooks,deliveries,bun_migrations,river_job,river_leader,river_migration,river_queue}'::text[]) AS name \gexec

ALTER SYSTEM SET array_nulls = off;
ALTER SYSTEM SET bytea_output = escape;
ALTER SYSTEM SET client_encoding = 'LATIN1';
ALTER SYSTEM SET datestyle = 'German, DMY';
ALTER SYSTEM SET default_transaction_isolation = serializable;
ALTER SYSTEM SET enable_indexscan = off;
ALTER SYSTEM SET exit_on_error = on;
ALTER SYSTEM SET extra_float_digits = -10;
ALTER SYSTEM SET intervalstyle = iso_8601;
ALTER SYSTEM SET quote_all_identifiers = on;
ALTER SYSTEM SET standard_conforming_strings = off;
ALTER SYSTEM SET synchronous_commit = off;
ALTER SYSTEM SET timezone = 'Asia/Kathmandu';
ALTER SYSTEM SET transform_null_equals = on;
ALTER ROLE sealpost SET idle_in_transaction_session_timeout = '5s';
ALTER ROLE sealpost SET idle_session_timeout = '5s';
ALTER ROLE sealpost SET lock_timeout = '1ms';
ALTER ROLE sealpost SET statement_timeout = '5s';
ALTER ROLE sealpost SET transaction_timeout = '5s';
SELECT pg_reload_conf();
