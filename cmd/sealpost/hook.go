package main

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"time"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/client"
	"github.com/sealpost/sealpost/internal/ids"
	"github.com/sealpost/sealpost/internal/scope"
	"github.com/sealpost/sealpost/internal/spool"
	"github.com/sealpost/sealpost/models"
)

type hookCmd struct {
	clientFlags `embed:""`

	Account string   `required:"" placeholder:"KEY" help:"The account's key."`
	Domain  []string `help:"The certificate's domains. By default they come from the client or the file."`
	CertID  string   `help:"The platform's id for the certificate."`
	Lineage string   `placeholder:"NAME" help:"A stable name for the certificate, which tells it from others with the same domains. By default the client's own."`
	Spool   string   `placeholder:"DIR" help:"Where reports wait while the server is out of reach; ~/.local/state/sealpost/spool by default."`

	Certbot hookCertbotCmd `cmd:"" help:"As certbot's --deploy-hook and --post-hook."`
	Lego    hookLegoCmd    `cmd:"" help:"As lego's --run-hook, --renew-hook or --deploy-hook."`
	AcmeSh  hookAcmeShCmd  `cmd:"" name:"acme.sh" help:"As acme.sh's --post-hook or --renew-hook."`
	Cert    hookCertCmd    `cmd:"" help:"Report the certificate in a file as issued."`
	Command hookRunCmd     `cmd:"" name:"run" help:"Run a command, and report a failure if it exits with one."`
	Flush   hookFlushCmd   `cmd:"" help:"Only send the reports that wait in the spool."`
}

// An ACME client waits for its hook, and lego kills one after two minutes.
const (
	hookRequestTimeout = 8 * time.Second
	hookTotalTimeout   = time.Minute
)

func (h *hookCmd) spool() spool.Spool {
	home, _ := os.UserHomeDir() // without one, under the working folder
	state := cmp.Or(os.Getenv("XDG_STATE_HOME"), filepath.Join(home, ".local", "state"))
	return spool.Spool(filepath.Join(cmp.Or(h.Spool, filepath.Join(state, "sealpost", "spool")), "account-"+url.PathEscape(strings.TrimSpace(h.Account))))
}

// submit writes a report to the spool, and then flushes the spool. ACME clients never rerun a hook, so the report must be
// on disk before it is sent.
func (h *hookCmd) submit(ctx context.Context, report models.ReportInput) error {
	report.CertID = scope.ID(h.CertID)
	report.Lineage = cmp.Or(h.Lineage, report.Lineage)
	report.Several = report.Several && h.CertID == "" && h.Lineage == ""
	message, err := json.Marshal(report)
	if err != nil {
		return err
	}
	if err = h.spool().Add(message); err == nil {
		return h.flush(ctx)
	}
	warn(fmt.Errorf("could not write to the spool, so the report gets only one try: %w", err))
	api, err := h.client()
	if err != nil {
		return err
	}
	return h.send(ctx, api, ids.New(""), message)
}

// flush sends the spooled reports. An unreachable server is only a warning.
func (h *hookCmd) flush(ctx context.Context) error {
	api, err := h.client()
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, hookTotalTimeout)
	defer cancel()
	waiting, err := h.spool().Flush(ctx, func(id string, message []byte) error { return h.send(ctx, api, id, message) })
	if waiting > 0 {
		err = fmt.Errorf("%w\nReports waiting in %s: %d. The next hook sends them, as does: sealpost hook flush --account %s", err, h.spool(), waiting, h.Account)
		if client.Temporary(err) && !errors.Is(err, spool.ErrRejected) {
			warn(err)
			return nil
		}
	}
	return err
}

func (h *hookCmd) client() (*client.Client, error) {
	api, err := client.New(h.URL, h.Key, hookRequestTimeout)
	if err == nil && strings.TrimSpace(h.Account) == "" {
		return nil, errors.New("--account is empty; give the account's key")
	}
	return api, err
}

func (h *hookCmd) send(ctx context.Context, api *client.Client, id string, message []byte) error {
	path := "/accounts/" + url.PathEscape(strings.TrimSpace(h.Account)) + "/reports"
	receipt, err := api.Do(ctx, client.Request{Method: http.MethodPost, Path: path, IdempotencyKey: id, Body: message, Expect: "deliveries"})
	ignored := gjson.GetBytes(receipt, "ignored").Str
	switch {
	case client.Rejected(err):
		return fmt.Errorf("the report was %w: %s", spool.ErrRejected, err.Error())
	case err != nil:
		return err
	case ignored != "":
		fmt.Printf("sealpost: nothing new: %s\n", ignored)
	default:
		fmt.Printf("sealpost: reported; deliveries: %d\n", gjson.GetBytes(receipt, "deliveries").Int())
	}
	return nil
}

func warn(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "sealpost: warning:", err)
	}
}

type hookFlushCmd struct{}

func (hookFlushCmd) Run(ctx context.Context, h *hookCmd) error { return h.flush(ctx) }
