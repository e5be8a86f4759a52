package systemtest

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models/database"
)

func Connect(t *testing.T, storage server.Storage) *database.DB {
	t.Helper()
	db, err := storage.Connect(t.Context())
	Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}

// EncryptedValues returns the values of all columns that hold secrets, which it recognizes by name.
func EncryptedValues(t *testing.T, db *database.DB) (values []string, tables []string) {
	t.Helper()
	for _, row := range EveryRow(t, db) {
		for column, value := range row.Values {
			if strings.Contains(column, "sealed") || column == "flash" || column == "args" && row.Values["kind"] == "mail" {
				values = append(values, value)
				tables = append(tables, row.Table)
			}
		}
	}
	return values, slices.Compact(tables)
}

func TOTPCode(t *testing.T, seed string, ahead time.Duration) string {
	t.Helper()
	code, err := totp.GenerateCode(seed, time.Now().Add(ahead))
	Must(t, err)
	return code
}

// EnableSecondFactor sets up TOTP for a user. That uses up the current code.
func EnableSecondFactor(t *testing.T, v Visitor) (seed string, recoveryCodes []string) {
	t.Helper()
	seed = v.Open("/profile/second-factor").Find(`name="secret" value="(\w+)"`)
	return seed, strings.Fields(v.Submit("/profile/second-factor", "secret", seed, "code", TOTPCode(t, seed, 0), "current", Password).Revealed())
}
