package systemtest

import (
	"fmt"
	"os"
	"os/user"
	"path/filepath"
	"slices"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// StartMySQL starts a server of the test's own, and returns the URL of its empty database "platform", for root. The server
// is the mysqld that TEST_MYSQLD names, or else MariaDB.
func StartMySQL(t testing.TB, settings ...string) string {
	t.Helper()
	me, err := user.Current()
	Must(t, err)
	folder, port := t.TempDir(), FreePort(t)
	common := []string{"--no-defaults", "--datadir=" + filepath.Join(folder, "data"), "--user=" + me.Username, "--tmpdir=" + folder}
	server := os.Getenv("TEST_MYSQLD")
	if server != "" {
		common = append(common, "--innodb-redo-log-capacity=16M")
		Command{Program: server, Args: append(common, "--initialize-insecure")}.Run(t).Want(t, 0)
		common = append(common, "--mysqlx=OFF")
	} else {
		server = Tool(t, "mariadbd", "/usr/sbin/mariadbd")
		common = append(common, "--innodb-log-file-size=16M", "--skip-name-resolve")
		Command{Program: Tool(t, "mariadb-install-db"), Args: append(common, "--auth-root-authentication-method=normal", "--skip-test-db")}.Run(t).Want(t, 0)
	}
	listen := []string{"--bind-address=127.0.0.1", fmt.Sprint("--port=", port), "--socket=socket"}
	Command{Program: server, Args: slices.Concat(common, listen, settings)}.Start(t).Await("ready for connections")
	url := fmt.Sprintf("mysql://root@127.0.0.1:%d/", port)
	Platform{URL: url}.Connect(t).Do("CREATE DATABASE platform")
	return url + "platform"
}
