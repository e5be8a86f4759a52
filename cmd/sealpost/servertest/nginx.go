package servertest

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"testing"
)

// nginxConfig runs one process, as the user who runs the test, with all its files in one folder.
const nginxConfig = `daemon off; master_process off; pid nginx.pid; error_log stderr;
events {}
http {
	access_log off;
	client_body_temp_path body; proxy_temp_path proxy; fastcgi_temp_path other; uwsgi_temp_path other; scgi_temp_path other;
	server {
		listen 127.0.0.1:%d;
		location / { return 418; }
		%s
	}
}`

// StartNginx runs nginx with a location block. It answers 418 everywhere else.
func StartNginx(t testing.TB, port int, location string) {
	t.Helper()
	folder := t.TempDir()
	config := filepath.Join(folder, "nginx.conf")
	Must(t, os.WriteFile(config, fmt.Appendf(nil, nginxConfig, port, location), 0o600))
	nginx := Command{Program: Tool(t, "nginx", "/usr/sbin/nginx"), Args: []string{"-e", "stderr", "-p", folder, "-c", config}}.Start(t)
	Eventually(t, "nginx to listen", func() bool {
		if nginx.Exited() {
			t.Fatalf("nginx has ended: %s", nginx.Output())
		}
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", fmt.Sprint("127.0.0.1:", port))
		return err == nil && conn.Close() == nil
	})
}
