package deploy_test

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
)

// TestAPIServerAcceptsTheManifests runs the guide's commands against Kubernetes' real API server. That checks every
// field's name and value, and the restricted Pod Security profile. There is no kubelet, so no pod runs.
func TestAPIServerAcceptsTheManifests(t *testing.T) {
	Slow(t)
	t.Parallel()
	shell := startAPIServer(t)
	for _, file := range []string{sqlite, postgresql} {
		namespace := "namespace " + strings.TrimSuffix(file, ".yml")
		commands := strings.ReplaceAll(guideCommands(t, file), "namespace sealpost", namespace)
		shell("touch postgres-ca.crt; cat >"+file+"\n"+commands, manifestText(t, file)).Want(t, 0, "deployment.apps/sealpost created")
	}

	for _, c := range []struct{ old, replacement, want string }{
		{"readinessProbe:", "readynessProbe:", "unknown field"},
		{"memory: 1Gi", "memory: 1Mi", "less than or equal to memory limit"},
		{"name: secrets", "name: other", "Not found"},
		{"sleep: {seconds: 5}", "sleep: {seconds: 500}", "terminationGracePeriodSeconds"},
		{"allowPrivilegeEscalation: false", "allowPrivilegeEscalation: true", "would violate PodSecurity"},
	} {
		wrong := edited(t, manifestText(t, sqlite), c.old, c.replacement)
		shell("kubectl --namespace sqlite apply --dry-run=server --filename -", wrong).Want(t, 1, c.want)
	}
}

// startAPIServer starts kube-apiserver and etcd on loopback. It returns a function that runs a script in which kubectl
// knows only that server, and fails on a warning.
func startAPIServer(t *testing.T) (shell func(script, input string) Outcome) {
	t.Helper()
	apiServer, etcd, bash := Tool(t, "kube-apiserver"), Tool(t, "etcd"), Tool(t, "bash")
	Tool(t, "openssl")
	// The kubectl that comes with the server has its version.
	kubectl := Tool(t, filepath.Join(filepath.Dir(apiServer), "kubectl"), "kubectl")

	clients, peers := fmt.Sprint("http://127.0.0.1:", FreePort(t)), fmt.Sprint("http://127.0.0.1:", FreePort(t))
	Command{Program: etcd, Args: []string{
		"--listen-client-urls", clients, "--advertise-client-urls", clients,
		"--listen-peer-urls", peers, "--initial-advertise-peer-urls", peers, "--initial-cluster", "default=" + peers,
	}}.Start(t)

	root, port := certtest.Root(), FreePort(t)
	cert := root.Valid("127.0.0.1")
	certFile, keyFile := WriteFile(t, "server.crt", cert.PEM), WriteFile(t, "server.key", cert.KeyPEM)
	server := Command{Program: apiServer, Args: []string{
		"--etcd-servers", clients, "--bind-address=127.0.0.1", fmt.Sprint("--secure-port=", port), "--permit-address-sharing",
		"--advertise-address=127.0.0.1", "--endpoint-reconciler-type=none", "--service-cluster-ip-range=192.0.2.0/24",
		"--tls-cert-file", certFile, "--tls-private-key-file", keyFile,
		"--token-auth-file", WriteFile(t, "tokens.csv", AdminKey+",admin,1,system:masters\n"),
		"--service-account-issuer=test", "--service-account-key-file", certFile, "--service-account-signing-key-file", keyFile,
	}}.Start(t)

	prelude := fmt.Sprintf(`set -e; kubectl() { '%s' --server https://127.0.0.1:%d --certificate-authority '%s' --token %s --warnings-as-errors "$@"; }`,
		kubectl, port, WriteFile(t, "root.crt", root.PEM), AdminKey)
	env := []string{"HOME=" + t.TempDir(), "KUBECONFIG=" + os.DevNull}
	shell = func(script, input string) Outcome {
		return Command{Program: bash, Args: []string{"-c", prelude + "\n" + script}, Env: env, Stdin: strings.NewReader(input)}.Run(t)
	}
	Within(t, 3*Patience, "the API server", func() bool {
		if server.Exited() {
			t.Fatalf("the API server has ended:\n%s", server.Output())
		}
		time.Sleep(500 * time.Millisecond) // each try starts a large program
		return shell("kubectl get --raw /readyz", "").Status == 0
	})
	return shell
}
