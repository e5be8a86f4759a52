package outbox

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"net"
	"net/url"
	"os"
	"strings"

	"github.com/go-sql-driver/mysql"

	"github.com/sealpost/sealpost/internal/weburl"
)

type mySQL struct{ pool *sql.DB }

func openMySQL(text string) (database, error) {
	u, err := url.Parse(text)
	if err != nil || u.Hostname() == "" || strings.Trim(u.Path, "/") == "" || weburl.PasswordCutShort(u) {
		return nil, errBadURL
	}
	config := mysql.NewConfig()
	config.Net, config.Addr = "tcp", net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "3306"))
	config.User, config.DBName = u.User.Username(), strings.Trim(u.Path, "/")
	config.Passwd, _ = u.User.Password()
	config.InterpolateParams = true // saves preparing each statement
	config.Logger = &mysql.NopLogger{}
	// The server gives up on a lock before the client does. Otherwise abandoned statements would pile up behind it.
	config.Params = map[string]string{"autocommit": "1", "time_zone": "'+00:00'", "lock_wait_timeout": "5", "innodb_lock_wait_timeout": "5"}
	if err := configureTLS(config, u.Query()); err != nil {
		return nil, fmt.Errorf("--outbox: %w", err)
	}
	connector, err := mysql.NewConnector(config)
	if err != nil {
		return nil, fmt.Errorf("--outbox: %w", err)
	}
	pool := sql.OpenDB(readCommitted{connector})
	pool.SetMaxOpenConns(connections)
	return mySQL{pool}, nil
}

// configureTLS reads the URL's parameters, which have the names and values of MySQL's own clients.
func configureTLS(config *mysql.Config, query url.Values) error {
	for name := range query {
		if name != "ssl-mode" && name != "ssl-ca" {
			return fmt.Errorf("there is no parameter %.40q; a mysql:// URL takes ssl-mode and ssl-ca", name)
		}
	}
	modes := map[string]string{"": "preferred", "PREFERRED": "preferred", "DISABLED": "false", "REQUIRED": "skip-verify", "VERIFY_IDENTITY": "true"}
	mode := strings.ToUpper(query.Get("ssl-mode"))
	if config.TLSConfig = modes[mode]; config.TLSConfig == "" {
		return errors.New("for ssl-mode, use DISABLED, PREFERRED, REQUIRED or VERIFY_IDENTITY")
	}
	if !query.Has("ssl-ca") {
		return nil
	}
	if mode != "" && mode != "VERIFY_IDENTITY" {
		return errors.New("ssl-ca needs ssl-mode=VERIFY_IDENTITY")
	}
	pem, err := os.ReadFile(query.Get("ssl-ca"))
	if err != nil {
		return fmt.Errorf("ssl-ca: %w", err)
	}
	config.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
	if !config.TLS.RootCAs.AppendCertsFromPEM(pem) {
		return errors.New("ssl-ca: the file has no certificate in PEM")
	}
	return nil
}

// readCommitted sets each connection's isolation level. READ UNCOMMITTED would publish rows that are then rolled back,
// and a stricter level takes gap locks, which block the platform's inserts.
type readCommitted struct{ driver.Connector }

func (c readCommitted) Connect(ctx context.Context) (driver.Conn, error) {
	conn, err := c.Connector.Connect(ctx)
	if err != nil {
		return nil, err
	}
	if _, err := conn.(driver.ExecerContext).ExecContext(ctx, "SET SESSION TRANSACTION ISOLATION LEVEL READ COMMITTED", nil); err != nil {
		_ = conn.Close()
		return nil, err
	}
	return conn, nil
}

func (m mySQL) query(ctx context.Context, statement string, _ bool, each func(scanner) error) (err error) {
	defer func() { m.resetAfter(err) }()
	rows, err := m.pool.QueryContext(ctx, statement)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if err := each(rows); err != nil {
			return err
		}
	}
	return rows.Err()
}

func (m mySQL) exec(ctx context.Context, statement string, args ...any) (int64, error) {
	result, err := m.pool.ExecContext(ctx, statement, args...)
	if m.resetAfter(err); err != nil {
		return 0, err
	}
	return result.RowsAffected()
}

// resetAfter closes the idle connections after an error. They may be dead too, or lead to what is now a replica.
func (m mySQL) resetAfter(err error) {
	if err != nil {
		m.pool.SetMaxIdleConns(0)
		m.pool.SetMaxIdleConns(connections)
	}
}

func (mySQL) hint(err error) string {
	const noSuchTable, badField, tableAccessDenied, columnAccessDenied = 1146, 1054, 1142, 1143
	if failure, ok := errors.AsType[*mysql.MySQLError](err); ok {
		return map[uint16]string{noSuchTable: hintCreate, badField: hintCreate, tableAccessDenied: hintGrant, columnAccessDenied: hintGrant}[failure.Number]
	}
	return ""
}

func (m mySQL) close() { _ = m.pool.Close() }
