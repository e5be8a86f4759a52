package systemtest

import (
	"fmt"
	"os/user"
	"path/filepath"
	"slices"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// StartMariaDB starts a server of the test's own, and returns the URL of its empty database "platform", for root.
func StartMariaDB(t testing.TB, settings ...string) string {
	t.Helper()
	server, install := Tool(t, "mariadbd", "/usr/sbin/mariadbd"), Tool(t, "mariadb-install-db")
	me, err := user.Current()
	Must(t, err)
	folder, port := t.TempDir(), FreePort(t)
	common := []string{"--no-defaults", "--datadir=" + filepath.Join(folder, "data"), "--user=" + me.Username, "--tmpdir=" + folder, "--innodb-log-file-size=16M"}
	Command{Program: install, Args: append(common, "--auth-root-authentication-method=normal", "--skip-test-db")}.Run(t).Want(t, 0)
	listen := []string{"--bind-address=127.0.0.1", fmt.Sprint("--port=", port), "--socket=socket", "--skip-name-resolve"}
	Command{Program: server, Args: slices.Concat(common, listen, settings)}.Start(t).Await("ready for connections")
	url := fmt.Sprintf("mysql://root@127.0.0.1:%d/", port)
	Platform{URL: url}.Connect(t).Do("CREATE DATABASE platform")
	return url + "platform"
}
