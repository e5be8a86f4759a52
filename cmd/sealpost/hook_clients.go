package main

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"syscall"

	"github.com/sealpost/sealpost/internal/certs"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models"
)

// The hooks for ACME clients print warnings and exit with 0. lego and acme.sh treat a failed hook as a failed renewal,
// which would be wrong when only the report failed.

var keyFileName = regexp.MustCompile(`(?i)\.key$|^privkey\d*\.pem$|(^|[._-])key\.pem$`)

// certificateFile is a certificate on disk, with the details that the ACME client passes to its hook.
type certificateFile struct {
	path, password string
	lineage        string
	// rsaSuffix is appended to the lineage of an RSA certificate, for a client that gives RSA and ECDSA certificates one
	// name.
	rsaSuffix string
	domains   []string
}

// reportIssued reports the certificate in a file. It sends only the re-encoded certificates, never a key.
func (h *hookCmd) reportIssued(ctx context.Context, file certificateFile) error {
	if keyFileName.MatchString(filepath.Base(file.path)) {
		return fmt.Errorf("%s is named like a private key and was not opened; give the certificate's file", file.path)
	}
	content, err := readInput(ctx, file.path)
	if err != nil {
		return err
	}
	chain, err := certs.ParseFile(content, file.password)
	if cleaned := textenc.Clean(file.password); errors.Is(err, certs.ErrPassword) && cleaned != file.password {
		chain, err = certs.ParseFile(content, cleaned)
	}
	if errors.Is(err, certs.ErrPassword) {
		return fmt.Errorf("%s: %w; give it in SEALPOST_PFX_PASSWORD", file.path, err)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", file.path, err)
	}
	domains := h.domainsOr(file.domains)
	if len(domains) == 0 && len(chain.Hosts()) == 0 && h.CertID == "" {
		return fmt.Errorf("%s: the certificate names no host (its subject is %q); say which domains it is for with --domain", file.path, chain[0].Subject)
	}
	if chain[0].PublicKeyAlgorithm == x509.RSA {
		file.lineage += file.rsaSuffix
	}
	return h.submit(ctx, models.ReportInput{Kind: formats.CertIssued, Lineage: file.lineage, Domains: domains, CertificatePEM: chain.PEM()})
}

func (h *hookCmd) domainsOr(fromClient []string) []string {
	if len(h.Domain) > 0 {
		return h.Domain
	}
	return fromClient
}

// envList reads a variable whose values are separated by spaces or commas.
func envList(variable string) []string {
	return strings.Fields(strings.ReplaceAll(os.Getenv(variable), ",", " "))
}

type hookCertbotCmd struct{}

func (hookCertbotCmd) Run(ctx context.Context, h *hookCmd) error {
	// In a post-hook, RENEWED_LINEAGE may linger from an earlier deploy-hook, so failures come first.
	switch failed, lineage := envList("FAILED_DOMAINS"), os.Getenv("RENEWED_LINEAGE"); {
	case len(failed) > 0:
		warn(h.submit(ctx, models.ReportInput{Kind: formats.CertRenewalFailed, Domains: failed, Several: true, Reason: "certbot could not renew the certificate"}))
	case lineage != "":
		warn(h.reportIssued(ctx, certificateFile{path: filepath.Join(lineage, "fullchain.pem"), lineage: filepath.Base(lineage), domains: envList("RENEWED_DOMAINS")}))
	default:
		fmt.Println("sealpost: nothing to report: certbot set neither RENEWED_LINEAGE nor FAILED_DOMAINS")
		warn(h.flush(ctx))
	}
	return nil
}

type hookLegoCmd struct{}

func (hookLegoCmd) Run(ctx context.Context, h *hookCmd) error {
	path := cmp.Or(os.Getenv("LEGO_HOOK_CERT_PATH"), os.Getenv("LEGO_CERT_PATH"))
	if path == "" {
		return errors.New("neither LEGO_HOOK_CERT_PATH nor LEGO_CERT_PATH is set; this command is for lego to run as its hook")
	}
	warn(h.reportIssued(ctx, certificateFile{
		path:      path,
		lineage:   strings.TrimSuffix(filepath.Base(path), ".crt"), // unlike lego's variables, the same in versions 4 and 5
		rsaSuffix: "_rsa",
		domains:   slices.Concat(envList("LEGO_HOOK_CERT_DOMAINS"), envList("LEGO_CERT_DOMAIN")),
	}))
	return nil
}

type hookAcmeShCmd struct{}

func (hookAcmeShCmd) Run(ctx context.Context, h *hookCmd) error {
	path, domains := os.Getenv("CERT_FULLCHAIN_PATH"), h.domainsOr(envList("Le_Domain"))
	switch {
	case path != "":
		warn(h.reportIssued(ctx, certificateFile{path: path, lineage: folderOf(path), domains: domains}))
	case len(domains) == 0 && h.CertID == "":
		warn(errors.New("CERT_FULLCHAIN_PATH is not set, as after a failure; add --domain to the hook to have failures reported"))
		warn(h.flush(ctx))
	default:
		warn(h.submit(ctx, models.ReportInput{Kind: formats.CertRenewalFailed, Lineage: acmeShFolder(domains), Domains: domains, Reason: "acme.sh could not obtain the certificate"}))
	}
	return nil
}

// folderOf returns the name of the folder that a file is in.
func folderOf(path string) string {
	if absolute, err := filepath.Abs(path); err == nil {
		path = absolute
	}
	return filepath.Base(filepath.Dir(path))
}

// acmeShFolder returns the working folder's name if it is named after one of the domains. After a failure, only that name
// tells a domain's RSA and ECDSA certificates apart.
func acmeShFolder(domains []string) string {
	folder := folderOf("hook")
	if slices.ContainsFunc(domains, func(name string) bool { return strings.EqualFold(name, strings.TrimSuffix(folder, "_ecc")) }) {
		return folder
	}
	return ""
}

type hookCertCmd struct {
	PFXPassword string `name:"pfx-password" placeholder:"PASSWORD" help:"The password of a .pfx or .p12 file. Prefer the environment variable."`
	File        string `arg:"" help:"PEM, DER, PKCS #7 or PKCS #12, with the chain in any order; - for standard input."`
}

func (c *hookCertCmd) Run(ctx context.Context, h *hookCmd) error {
	return h.reportIssued(ctx, certificateFile{path: c.File, password: c.PFXPassword})
}

type hookRunCmd struct {
	Kind    string   `default:"certificate.renewal_failed" enum:"certificate.renewal_failed,certificate.issue_failed,certificate.reissue_failed" help:"What a failure is reported as."`
	OKExit  []int    `name:"ok-exit" placeholder:"STATUS" help:"Another exit status that is no failure, such as acme.sh's 2 for a renewal that is not due."`
	Command []string `arg:"" help:"The command, after --."`
}

// Run exits as the command did. The command's output is left out of the report, because it may
// hold credentials and reports reach the account's receivers.
func (c *hookRunCmd) Run(ctx context.Context, h *hookCmd) error {
	if len(h.Domain) == 0 && h.CertID == "" {
		return errors.New("give --domain, so that a failure can be reported")
	}
	command := exec.CommandContext(ctx, c.Command[0], c.Command[1:]...)
	command.Stdin, command.Stdout, command.Stderr = os.Stdin, os.Stdout, os.Stderr
	command.Cancel = func() error { return command.Process.Signal(syscall.SIGTERM) }
	err := command.Run()
	status := command.ProcessState.ExitCode()
	if status < 0 { // it did not start, or a signal ended it
		warn(err)
		status = 127
	}
	ctx = context.WithoutCancel(ctx)
	if status == 0 || slices.Contains(c.OKExit, status) {
		warn(h.flush(ctx))
	} else {
		warn(h.submit(ctx, models.ReportInput{Kind: c.Kind, Domains: h.Domain, Reason: fmt.Sprintf("%s failed: %s", filepath.Base(c.Command[0]), err)}))
	}
	return exitStatus(status)
}
