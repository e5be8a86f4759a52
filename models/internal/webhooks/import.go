package webhooks

import (
	"slices"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/accounts"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// ImportPlan is how an imported webhook relates to those that its account has.
type ImportPlan struct {
	// Existing is the webhook with the same uid, or else with the same URL. Its ID is 0 if there is none.
	Existing Webhook
	// Differs names the fields in which the input differs from it.
	Differs []string
	// Input has the way of signing that suits its secret.
	Input WebhookInput
	// NeedsSecret means that a new webhook will get a generated secret.
	NeedsSecret bool
}

// PlanImport validates an input, and stores nothing. The account need not exist yet. planned is how many other webhooks
// it is about to get.
func PlanImport(c storage.Conn, permit accounts.Permit, in WebhookInput, planned int) (plan ImportPlan, err error) {
	if in.Secret != nil && formats.CheckPrivateKey(*in.Secret) == nil {
		in.Signing = new(SigningEd25519)
	}
	plan.Input = in
	all, err := Scan(c, selectLive(permit, c))
	if err != nil {
		return plan, err
	}
	old, found := findImported(all, in)
	if !found {
		old = DefaultWebhook()
	}
	w, err := in.apply(c, old)
	if err != nil {
		return plan, err
	}
	if !found {
		plan.NeedsSecret = in.Secret == nil && w.Signed()
		return plan, NewTenant(permit).checkLimit(c, planned)
	}
	plan.Existing = old
	for _, change := range describeChanges(old, w) {
		plan.Differs = append(plan.Differs, change.Field)
	}
	if storage.ValueOr(in.Enabled, old.Enabled) != old.Enabled {
		plan.Differs = append(plan.Differs, "enabled")
	}
	return plan, nil
}

// findImported matches by URL only if the two do not have different uids. So a file may gain its uids later.
func findImported(all []Webhook, in WebhookInput) (Webhook, bool) {
	var ignored storage.Problems // apply reports them
	alias := ignored.Alias("uid", in.Alias.Or(""))
	bare, _ := cutCredentials(&ignored, in.URL, "")
	i := slices.IndexFunc(all, func(w Webhook) bool { return alias != "" && w.Alias == alias })
	if i < 0 {
		i = slices.IndexFunc(all, func(w Webhook) bool { return (alias == "" || w.Alias == "") && RealURL(w) == storage.ValueOr(bare, "") })
	}
	if i < 0 {
		return Webhook{}, false
	}
	return all[i], true
}
