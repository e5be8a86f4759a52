package main

import (
	"cmp"
	"context"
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
	"github.com/sealpost/sealpost/models"
)

// The clients' hooks only ever warn: lego and acme.sh take a hook's failure as their own, and a
// certificate that was obtained must not count as a failure because of its report.

var keyFileName = regexp.MustCompile(`(?i)\.key$|^privkey\d*\.pem$|(^|[._-])key\.pem$`)

// issued reports the certificate in a file. Only the certificates are sent, encoded afresh.
func (h *hookCmd) issued(ctx context.Context, path string, domains []string) error {
	if keyFileName.MatchString(filepath.Base(path)) {
		return fmt.Errorf("%s is named like a private key and was not opened; give the certificate's file", path)
	}
	file, err := readInput(ctx, path)
	if err != nil {
		return err
	}
	chain, err := certs.Parse(file)
	if err != nil {
		return fmt.Errorf("%s: %w", path, err)
	}
	return h.submit(ctx, models.ReportInput{Kind: formats.CertIssued, Domains: h.domainsOr(domains), CertificatePEM: chain.PEM()})
}

func (h *hookCmd) domainsOr(fromClient []string) []string {
	if len(h.Domain) > 0 {
		return h.Domain
	}
	return fromClient
}

// listed reads a variable whose values are separated by spaces or commas.
func listed(variable string) []string {
	return strings.Fields(strings.ReplaceAll(os.Getenv(variable), ",", " "))
}

type hookCertbotCmd struct{}

func (hookCertbotCmd) Run(ctx context.Context, h *hookCmd) error {
	// In a post-hook, RENEWED_LINEAGE may linger from an earlier deploy-hook, so failures come first.
	switch failed, lineage := listed("FAILED_DOMAINS"), os.Getenv("RENEWED_LINEAGE"); {
	case len(failed) > 0:
		warn(h.submit(ctx, models.ReportInput{Kind: formats.CertRenewalFailed, Domains: failed, Several: true, Reason: "certbot could not renew the certificate"}))
	case lineage != "":
		warn(h.issued(ctx, filepath.Join(lineage, "fullchain.pem"), listed("RENEWED_DOMAINS")))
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
	warn(h.issued(ctx, path, slices.Concat(listed("LEGO_HOOK_CERT_DOMAINS"), listed("LEGO_CERT_DOMAIN"))))
	return nil
}

type hookAcmeShCmd struct{}

func (hookAcmeShCmd) Run(ctx context.Context, h *hookCmd) error {
	switch path, domains := os.Getenv("CERT_FULLCHAIN_PATH"), h.domainsOr(listed("Le_Domain")); {
	case path != "":
		warn(h.issued(ctx, path, domains))
	case len(domains) > 0 || h.CertID != "":
		warn(h.submit(ctx, models.ReportInput{Kind: formats.CertRenewalFailed, Domains: domains, Reason: "acme.sh could not obtain the certificate"}))
	default:
		warn(errors.New("CERT_FULLCHAIN_PATH is not set, as after a failure; add --domain to the hook to have failures reported"))
		warn(h.flush(ctx))
	}
	return nil
}

type hookCertCmd struct {
	File string `arg:"" help:"PEM or DER, with the chain in any order; - for standard input."`
}

func (c *hookCertCmd) Run(ctx context.Context, h *hookCmd) error { return h.issued(ctx, c.File, nil) }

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
	if ctx = context.WithoutCancel(ctx); status == 0 || slices.Contains(c.OKExit, status) {
		warn(h.flush(ctx))
	} else {
		warn(h.submit(ctx, models.ReportInput{Kind: c.Kind, Domains: h.Domain, Reason: fmt.Sprintf("%s failed: %s", filepath.Base(c.Command[0]), err)}))
	}
	return exitStatus(status)
}
