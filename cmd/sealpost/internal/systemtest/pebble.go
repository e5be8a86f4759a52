package systemtest

import (
	"fmt"
	"net"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
)

// StartPebble starts the test ACME server. members are added to its JSON configuration, and more has further arguments and variables.
func StartPebble(t *testing.T, members string, more Command) (pebble *Process, directory, rootFile string) {
	t.Helper()
	program, root, address := Tool(t, "pebble"), certtest.Root(), fmt.Sprint("127.0.0.1:", FreePort(t))
	own := root.Valid("127.0.0.1")
	config := fmt.Sprintf(`{"pebble":{"listenAddress":%q,"certificate":%q,"privateKey":%q%s}}`,
		address, WriteFile(t, "cert.pem", own.PEM), WriteFile(t, "key.pem", own.KeyPEM), members)
	pebble = Command{Program: program, Args: append(more.Args, "-config", WriteFile(t, "pebble.json", config)),
		Env: append(more.Env, "PEBBLE_VA_NOSLEEP=1", "PEBBLE_WFE_NONCEREJECT=0")}.Start(t)
	Eventually(t, "pebble", func() bool {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
		return err == nil && conn.Close() == nil
	})
	return pebble, "https://" + address + "/dir", WriteFile(t, "root.pem", root.PEM)
}
