package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/internal/certs/certtest"
	"github.com/sealpost/sealpost/internal/secretbox"
)

func TestWrongSecurityFlagsSayWhatToChange(t *testing.T) {
	t.Parallel()
	own := certtest.Root().Valid("localhost")
	cert, key := WriteFile(t, "cert.pem", own.PEM), WriteFile(t, "key.pem", own.KeyPEM)
	client := []string{"--oidc-client-id", "c", "--oidc-client-secret", "private"}
	const directory = "--acme-directory=https://127.0.0.1:1/dir" // so that no mistake here can reach a real authority
	for want, args := range map[string][]string{
		"needs --oidc-issuer, or nobody":  {"--no-passwords"},
		"need --oidc-issuer":              client,
		"flags need --oidc-issuer":        {"--oidc-trust-addresses"},
		"needs --oidc-client-id":          {"--oidc-issuer", "https://login.invalid"},
		"needs --oidc-client-secret":      {"--oidc-issuer", "https://login.invalid", "--oidc-client-id", "c"},
		"only for loopback":               append([]string{"--oidc-issuer", "http://login.invalid"}, client...),
		"leave out /.well-known/":         append([]string{"--oidc-issuer", "https://login.invalid/.well-known/openid-configuration"}, client...),
		"are the same":                    append([]string{"--oidc-issuer", "https://login.invalid", "--oidc-admin-group", "a", "--oidc-support-group", "a"}, client...),
		"go together":                     {"--tls-cert", cert},
		"--tls-key: open":                 {"--tls-cert", cert, "--tls-key", key + ".missing"},
		"this is a private key":           {"--tls-cert", key, "--tls-key", cert},
		"does not match":                  {"--tls-cert", cert, "--tls-key", WriteFile(t, "other.pem", certtest.Root().KeyPEM)},
		"start it with https://":          {"--tls-cert", cert, "--tls-key", key, "--public-url", "http://localhost"},
		"give either":                     {"--tls-cert", cert, "--tls-key", key, "--acme-domain", "a.invalid", directory},
		"without a scheme":                {"--acme-domain", "https://a.invalid", directory},
		"or a wildcard":                   {"--acme-domain", "*.a.invalid", directory},
		"add its host with --acme-domain": {"--acme-domain", "a.invalid", "--public-url", "https://b.invalid", directory},
		"need --acme-domain":              {directory},
		"--key-rate must be":              {"--key-rate=-1"},
		"write it in days":                {"--audit-retention", "a year"},
		"180d for six months":             {"--audit-retention", "6m"},
	} {
		data := filepath.Join(t.TempDir(), "data")
		run := Run(t, slices.Concat([]string{"serve", "--listen", "127.0.0.1:0", "--data", data}, args)...)
		Contains(t, run.Output, want)
		Lacks(t, run.Output, "secret private")
		if made, _ := filepath.Glob(data); run.Status == 0 || len(made) > 0 {
			t.Errorf("%v: status %d, and it made %v", args, run.Status, made)
		}
	}
}

func TestRejectedStartChangesNothing(t *testing.T) {
	t.Parallel()
	storage := NewStorage(t)
	Serve(t, storage).Stop()
	key := ReadFile(t, MasterKeyFile(storage))
	refused := func(want string, args ...string) {
		t.Helper()
		before, _ := os.ReadFile(filepath.Join(storage.Data, server.DatabaseFile))
		ServeCommand(storage, args...).Run(t).Want(t, 1, want)
		if after, _ := os.ReadFile(filepath.Join(storage.Data, server.DatabaseFile)); string(after) != string(before) {
			t.Errorf("%s: the database was changed", want)
		}
	}
	refused("master key is not the one", "--master-key", secretbox.NewKey().Encode())
	refused("32 bytes in base64", "--master-key", "short")
	Must(t, os.Remove(MasterKeyFile(storage)))
	refused("master key is missing")
	if _, err := os.Stat(MasterKeyFile(storage)); err == nil {
		t.Error("a new master key was made")
	}

	db, err := storage.Connect(t.Context())
	Must(t, err)
	_, err = db.Write.ExecContext(t.Context(), "INSERT INTO bun_migrations (name, group_id) VALUES ('9999', 99)")
	Must(t, errors.Join(err, db.Close()))
	refused("newer release", "--master-key", strings.TrimSpace(key))
}

func TestSecondServerIsRejected(t *testing.T) {
	t.Parallel()
	storage := SQLiteStorage(t)
	first := Serve(t, storage)
	ServeCommand(storage).Run(t).Want(t, 1, "already running")
	first.API.Get("/readyz")
}

func TestBadFlagsAreNamedAndCreateNothing(t *testing.T) {
	t.Parallel()
	storage := SQLiteStorage(t)
	for flag, value := range map[string]string{
		"--allow-network": "lan", "--trusted-proxy": "10.0.0.0/33", "--admin-key": "short", "--retention": "30", "--public-url": "example.com",
		"--proxy": "socks5://127.0.0.1", "--smtp": "smtp://127.0.0.1", "--max-webhooks": "0", "--log-format": "xml",
	} {
		if run := ServeCommand(storage, flag, value).Run(t); run.Status == 0 || !strings.Contains(run.Output, flag) {
			t.Errorf("%s %s: %+v", flag, value, run)
		}
	}
	if _, err := os.Stat(storage.Data); err == nil {
		t.Error("the data folder was created")
	}
	Lacks(t, ServeCommand(storage, "--database", "postgres://me:hunter2@[").Run(t).Want(t, 1, "database URL").Output, "hunter2")
}

func TestARetentionOfMinutesIsPointedOut(t *testing.T) {
	t.Parallel()
	Serve(t, NewStorage(t), "--retention", "6m").Await(`m means minutes.*6m0s`)
	Lacks(t, Serve(t, NewStorage(t), "--retention", "1d").Output(), "--retention")
}
