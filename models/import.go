package models

import (
	"context"
	"database/sql"
	"errors"

	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// ImportRow is a webhook with its account. An empty field takes its default, or keeps its value.
type ImportRow struct {
	Account     string   `json:"account" doc:"The account's key or uid. It is created if it does not exist"`
	Name        string   `json:"name,omitempty" doc:"The account's name"`
	URL         string   `json:"url"`
	Secret      string   `json:"secret,omitempty"`
	EventTypes  []string `json:"event_types,omitempty"`
	Format      string   `json:"format,omitempty"`
	Alias       string   `json:"uid,omitempty" doc:"Your own id for the webhook. Without one, it is known by its URL"`
	Description string   `json:"description,omitempty"`
	Enabled     *bool    `json:"enabled,omitempty"`
}

// ImportOutcome is what an import does with a row.
type ImportOutcome string

// The outcomes. The values are part of the API.
const (
	ImportCreated   ImportOutcome = "created"
	ImportUnchanged ImportOutcome = "unchanged"
	ImportUpdated   ImportOutcome = "updated"
	// ImportDiffers means that the webhook exists with other values, and is left as it is.
	ImportDiffers ImportOutcome = "differs"
)

// Imported is the result of a valid row.
type Imported struct {
	Outcome         ImportOutcome `json:"outcome,omitempty" enum:"created,unchanged,updated,differs" doc:"differs means that it exists with other values, and was left as it is"`
	WebhookID       string        `json:"id,omitempty"`
	Fields          []string      `json:"fields,omitempty" doc:"Those that differ, or were updated"`
	NewAccount      bool          `json:"new_account,omitempty"`
	SecretGenerated bool          `json:"secret_generated,omitempty" doc:"The row has no secret, and its format signs"`
}

// Importer imports rows one after the other. It is not safe for concurrent use.
type Importer struct {
	Store  *Store
	Caller Caller
	DryRun bool
	// Update changes an existing webhook, and its account's name, to what the row says.
	Update bool

	// planned counts the webhooks that a dry run has given to each account.
	planned map[string]int
}

func (row ImportRow) input() WebhookInput {
	in := WebhookInput{
		URL:         &row.URL,
		Secret:      jsontext.OrNull(textenc.Trim(row.Secret)),
		Format:      jsontext.OrNull(textenc.Trim(row.Format)),
		Description: jsontext.OrNull(textenc.Trim(row.Description)),
		Enabled:     row.Enabled,
	}
	if len(row.EventTypes) > 0 {
		in.EventTypes = &row.EventTypes
	}
	if textenc.Trim(row.Alias) != "" {
		in.Alias = Given(row.Alias)
	}
	return in
}

// Import creates a row's account and webhook, unless they exist. An invalid row creates neither.
func (im *Importer) Import(ctx context.Context, row ImportRow) (Imported, error) {
	if err := im.Caller.Need(Administer); err != nil {
		return Imported{}, err
	}
	row.Account, row.Name = textenc.Trim(row.Account), textenc.Trim(row.Name)
	permit, accountErr := im.findAccount(ctx, row)
	if accountErr != nil && !Is(accountErr, Invalid) {
		return Imported{}, accountErr
	}
	plan, err := webhooks.PlanImport(im.Store.core.Reader(ctx), permit, row.input(), im.planned[row.Account])
	if err := JoinProblems(accountErr, err); err != nil {
		return Imported{}, err
	}
	newAccount := permit.Account.ID == 0 && im.planned[row.Account] == 0
	renamed := permit.Account.ID != 0 && row.Name != "" && row.Name != permit.Account.Name
	result := im.resultOf(plan, renamed)
	switch {
	case im.DryRun && result.Outcome == ImportCreated:
		if im.planned == nil {
			im.planned = map[string]int{}
		}
		im.planned[row.Account]++
	case !im.DryRun && (result.Outcome == ImportCreated || result.Outcome == ImportUpdated):
		result, err = im.save(ctx, permit, row, renamed)
	}
	result.NewAccount = newAccount
	return result, err
}

// findAccount returns a permit whose account has the id 0 if it does not exist.
func (im *Importer) findAccount(ctx context.Context, row ImportRow) (accounts.Permit, error) {
	permit := accounts.Permit{Account: &Account{Key: row.Account}, Caller: &im.Caller, Store: im.Store.core}
	if row.Account == "" {
		return permit, MissingField("account")
	}
	account, err := accounts.FindNamed(im.Store.core.Reader(ctx), storage.SanitizeText(row.Account, 300))
	if err == nil {
		permit.Account = &account
	} else if !errors.Is(err, sql.ErrNoRows) {
		return permit, err
	}
	return permit, im.Store.CheckAccount(permit.Account.Key, AccountInput{Name: row.Name})
}

func (im *Importer) resultOf(plan webhooks.ImportPlan, renamed bool) Imported {
	result := Imported{WebhookID: plan.Existing.UID, Fields: plan.Differs, SecretGenerated: plan.NeedsSecret}
	if renamed && plan.Existing.ID != 0 {
		result.Fields = append(result.Fields, "name")
	}
	switch {
	case plan.Existing.ID == 0:
		result.Outcome = ImportCreated
	case len(result.Fields) == 0:
		result.Outcome = ImportUnchanged
	case im.Update:
		result.Outcome = ImportUpdated
	default:
		result.Outcome = ImportDiffers
	}
	return result
}

// save plans again within its write, because another import may be running.
func (im *Importer) save(ctx context.Context, permit accounts.Permit, row ImportRow, renamed bool) (result Imported, _ error) {
	unnamed := permit.Account.Name == permit.Account.Key
	if permit.Account.ID == 0 || renamed && (im.Update || unnamed) {
		account, err := im.Store.PutAccount(ctx, im.Caller, row.Account, AccountInput{Name: row.Name})
		if err != nil {
			return result, err
		}
		permit.Account = &account
	}
	err := permit.Manage(ctx, func(tx *storage.Tx) error {
		plan, err := webhooks.PlanImport(tx.Conn, permit, row.input(), 0)
		if err != nil {
			return err
		}
		result = im.resultOf(plan, renamed)
		if result.Outcome == ImportCreated {
			w, err := webhooks.Create(permit, tx, plan.Input)
			result.WebhookID = w.UID
			return err
		}
		if im.Update && len(plan.Differs) > 0 {
			_, err = updateWebhook(permit, tx, plan.Existing, plan.Input)
		}
		return err
	})
	return result, err
}
