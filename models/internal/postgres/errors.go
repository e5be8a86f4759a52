package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"io"
	"net"
	"slices"

	"github.com/jackc/pgx/v5/pgconn"
)

// SQLSTATE codes.
const (
	invalidText          = "22P02"
	uniqueViolation      = "23505"
	readOnlyTransaction  = "25006"
	invalidAuthorization = "28000"
	invalidPassword      = "28P01"
	deadlockDetected     = "40P01"
	diskFull             = "53100"
	tooManyConnections   = "53300"
	lockNotAvailable     = "55P03"
)

func hasCode(err error, code string) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && pgErr.Code == code
}

// LockConflict reports whether err is a lock timeout or a deadlock.
func LockConflict(err error) bool {
	return hasCode(err, lockNotAvailable) || hasCode(err, deadlockDetected)
}

// UniqueViolation reports whether err says that a unique index already has the key.
func UniqueViolation(err error) bool { return hasCode(err, uniqueViolation) }

// DiskFull reports whether err says that the server's disk is full.
func DiskFull(err error) bool { return hasCode(err, diskFull) }

// Unavailable reports whether err comes from the state of the server or the connection, and not from the statement.
func Unavailable(err error) bool {
	if e, ok := errors.AsType[*pgconn.PgError](err); ok {
		// Connection, transaction state, rollback, resources, locks, operator and system errors.
		return len(e.Code) == 5 && slices.Contains([]string{"08", "25", "40", "53", "55", "57", "58"}, e.Code[:2])
	}
	_, network := errors.AsType[net.Error](err)
	_, connect := errors.AsType[*pgconn.ConnectError](err)
	return network || connect || pgconn.SafeToRetry(err) || slices.ContainsFunc([]error{
		driver.ErrBadConn, pgconn.ErrConnClosed, sql.ErrConnDone, sql.ErrTxDone, io.EOF, io.ErrUnexpectedEOF, context.Canceled,
	}, func(target error) bool { return errors.Is(err, target) })
}
