package postgres

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"regexp"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"

	"github.com/sealpost/sealpost/internal/riverjobs"
)

// Schema says where on PostgreSQL an installation is.
type Schema struct {
	// Name is the schema with Sealpost's tables.
	Name string
	// Others are the rest of the search path that the connection came with. Sealpost's sessions leave them out.
	Others []string
}

// ForJobs names the schema for River's tables if another program already has River's tables in Name. It rarely exists.
func (s Schema) ForJobs() string { return "sealpost_jobs_" + s.Name }

func (s Schema) searchPath() string { return quoted(s.ForJobs()) + ", " + quoted(s.Name) }

func quoted(name string) string { return pgx.Identifier{name}.Sanitize() }

// OwnTable is a table that every installation has, and that no other program is likely to have.
const OwnTable = "sign_in_tries"

// server describes the server and the role, as a new connection sees them.
type server struct {
	role, database string
	// path is the search path as it is written, and pathInURL whether the client has set it.
	path      string
	pathInURL bool
	// schemas are those of the path that this role may use, and offPath all others.
	schemas, offPath []foundSchema

	encoding, replicationRole string
	fsync, tracksActivity     bool
}

type foundSchema struct {
	name   string
	onPath bool
	// installed means that it has Sealpost's tables, and owned that they are this role's.
	installed, owned    bool
	mayCreate, mayWrite bool
	// taken are the names of Sealpost's and River's tables that already exist there.
	taken []string
}

func inspectServer(ctx context.Context, conn pgx.Tx, tables []string) (s server, err error) {
	err = conn.QueryRow(ctx, `SELECT current_user, current_database(), setting, source IN ('client', 'session'), current_setting('server_encoding'),
			current_setting('session_replication_role'), current_setting('fsync') = 'on', current_setting('track_activities') = 'on'
		FROM pg_settings WHERE name = 'search_path'`).
		Scan(&s.role, &s.database, &s.path, &s.pathInURL, &s.encoding, &s.replicationRole, &s.fsync, &s.tracksActivity)
	if err != nil {
		return s, err
	}
	rows, _ := conn.Query(ctx, `SELECT nspname, position IS NOT NULL, own.oid IS NOT NULL, coalesce(pg_get_userbyid(own.relowner) = current_user, false),
			has_schema_privilege(n.oid, 'CREATE'), coalesce(has_table_privilege(own.oid, 'INSERT'), false),
			ARRAY(SELECT CAST(relname AS text) FROM pg_class WHERE relnamespace = n.oid AND relname = ANY ($2) ORDER BY relname)
		FROM pg_namespace n
		LEFT JOIN unnest(current_schemas(false)) WITH ORDINALITY AS path (name, position) ON nspname = path.name
		LEFT JOIN pg_class own ON own.relnamespace = n.oid AND own.relname = $1
		ORDER BY position, nspname`, OwnTable, append([]string{riverjobs.JobTable, riverjobs.MigrationTable}, tables...))
	var schema foundSchema
	_, err = pgx.ForEachRow(rows, []any{&schema.name, &schema.onPath, &schema.installed, &schema.owned, &schema.mayCreate, &schema.mayWrite, &schema.taken}, func() error {
		if schema.onPath {
			s.schemas = append(s.schemas, schema)
		} else {
			s.offPath = append(s.offPath, schema)
		}
		schema.taken = nil
		return nil
	})
	return s, err
}

// chooseSchema takes the first schema of the search path. But a path that is set on the server can change later,
// so this role's installation further along the path is preferred to an empty schema. wantedPath is the URL's.
func (s server) chooseSchema(wantedPath string) (chosen foundSchema, err error) {
	isOwned := func(schema foundSchema) bool { return schema.owned }
	if len(s.schemas) > 0 && s.schemas[0].installed {
		if chosen = s.schemas[0]; !chosen.mayWrite {
			err = fmt.Errorf("the role %s may not write to Sealpost's tables in the schema %s; if they are from a dump, restore it as that role, with pg_restore --no-owner --role %[1]s",
				quoted(s.role), quoted(chosen.name))
		}
		return chosen, err
	}
	if i := slices.IndexFunc(s.schemas, isOwned); i >= 0 && !s.pathInURL {
		return s.schemas[i], nil
	}
	if wantedPath != "" && !s.pathInURL {
		return chosen, errPathNotPassed
	}
	chosen, err = s.emptySchema()
	if i := slices.IndexFunc(s.offPath, isOwned); i >= 0 && (err != nil || !s.pathInURL) {
		return chosen, fmt.Errorf("this role has an installation in the schema %s, and the search path (%s) does not lead there; "+
			"add search_path=%[1]s to the database URL, or name an empty schema that way for a second installation", quoted(s.offPath[i].name), s.path)
	}
	return chosen, err
}

var errPathNotPassed = errors.New("the pooler does not pass on the URL's search_path; take it out of the URL, " +
	"and run: ALTER ROLE … IN DATABASE … SET search_path = …")

// emptySchema returns the schema for a new installation.
func (s server) emptySchema() (chosen foundSchema, err error) {
	if first := s.firstOnPath(); first != "" && (len(s.schemas) == 0 || s.schemas[0].name != first) {
		if slices.ContainsFunc(s.offPath, func(schema foundSchema) bool { return schema.name == first }) {
			return chosen, fmt.Errorf("the role %s may not use the schema %s; run: GRANT USAGE, CREATE ON SCHEMA %[2]s TO %[1]s", quoted(s.role), quoted(first))
		}
		return chosen, fmt.Errorf("the search path names the schema %s, which does not exist; run: CREATE SCHEMA %[1]s AUTHORIZATION %s", quoted(first), quoted(s.role))
	}
	if len(s.schemas) == 0 {
		return chosen, fmt.Errorf("the search path (%s) has no schema that this role may use; %s", s.path, s.ownSchemaAdvice())
	}
	chosen = s.schemas[0]
	switch {
	case len(chosen.taken) > 0:
		err = fmt.Errorf("the schema %s has another program's tables with names that Sealpost needs (%s); %s",
			quoted(chosen.name), strings.Join(chosen.taken, ", "), s.ownSchemaAdvice())
	case !chosen.mayCreate:
		err = fmt.Errorf("the role %s may not create tables in the schema %s; %s", quoted(s.role), quoted(chosen.name), s.ownSchemaAdvice())
	}
	return chosen, err
}

var pathEntry = regexp.MustCompile(`^\s*(?:"((?:[^"]|"")*)"|([^,\s]*))`)

// firstOnPath returns the schema that the path names first, as PostgreSQL reads it. It is "" for $user, which need not exist.
func (s server) firstOnPath() string {
	match := pathEntry.FindStringSubmatch(s.path)
	name := strings.ReplaceAll(match[1], `""`, `"`) + strings.ToLower(match[2])
	if name == "$user" {
		return ""
	}
	return name
}

func (s server) ownSchemaAdvice() string {
	return "run CREATE SCHEMA sealpost AUTHORIZATION " + quoted(s.role) + ", and add search_path=sealpost to the database URL"
}

// check rejects settings that a session cannot override. It only warns where an existing installation would stop working.
func (s server) check(installed bool, log *slog.Logger) error {
	if s.replicationRole == "replica" {
		return fmt.Errorf("session_replication_role is replica, which turns off foreign keys; run: ALTER ROLE %s IN DATABASE %s SET session_replication_role = origin",
			quoted(s.role), quoted(s.database))
	}
	if s.encoding != "UTF8" {
		create := fmt.Sprintf("CREATE DATABASE %s OWNER %s ENCODING 'UTF8' LOCALE 'C' TEMPLATE template0", quoted(s.database+"_utf8"), quoted(s.role))
		if !installed {
			return fmt.Errorf("the database %s has the encoding %s, and Sealpost needs UTF8; make one with: %s", quoted(s.database), s.encoding, create)
		}
		log.Warn("the database's encoding is not UTF8, so some text cannot be stored or found", "encoding", s.encoding, "remedy", "restore a dump into: "+create)
	}
	if !s.fsync {
		log.Warn("PostgreSQL runs with fsync = off, so a power cut can lose accepted events")
	}
	if !s.tracksActivity {
		log.Warn("PostgreSQL runs with track_activities = off, so a node that freezes in the middle of a statement keeps its locks")
	}
	return nil
}

// findSchema checks the server over a separate connection, and returns the schema of the existing or new installation. It sets db.pooled.
func (db *DB) findSchema(ctx context.Context, connect func(context.Context) (*pgx.Conn, error)) (schema Schema, err error) {
	conn, err := connect(ctx)
	if err != nil && strings.Contains(err.Error(), "unsupported startup parameter") && strings.Contains(err.Error(), "search_path") {
		return schema, errPathNotPassed
	}
	if err != nil {
		return schema, err
	}
	defer conn.Close(ctx)
	ctx, cancel := context.WithTimeout(ctx, inspectTimeout)
	defer cancel()
	if err := execText(ctx, conn, textSettings); err != nil {
		return schema, err
	}
	if db.pooled, err = behindPooler(ctx, conn); err != nil {
		return schema, err
	}
	var s server
	err = pgx.BeginTxFunc(ctx, conn, pgx.TxOptions{BeginQuery: beginWithSettings}, func(tx pgx.Tx) (err error) {
		s, err = inspectServer(ctx, tx, db.tables)
		return err
	})
	if err != nil && strings.Contains(err.Error(), "statement pooling") {
		return schema, errPooledByStatement
	}
	if err != nil {
		return schema, err
	}
	wantedPath := conn.Config().RuntimeParams["search_path"]
	chosen, err := s.chooseSchema(wantedPath)
	if err != nil {
		return schema, err
	}
	if wantedPath != "" && !s.pathInURL {
		db.log.Warn("the pooler ignores the URL's search_path, so the installation on the role's own path is used", "schema", chosen.name)
	}
	schema.Name = chosen.name
	for _, other := range s.schemas {
		if other.name != chosen.name {
			schema.Others = append(schema.Others, other.name)
		}
	}
	return schema, s.check(chosen.installed, db.log)
}
