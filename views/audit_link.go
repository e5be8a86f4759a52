package views

import (
	"context"
	"strings"

	"github.com/sealpost/sealpost/models"
)

// auditObjectPath returns the page of an entry's object, or "" if it has none or has gone.
func auditObjectPath(ctx context.Context, e models.AuditEntry) string {
	switch kind, _, _ := strings.Cut(e.Action, "."); kind {
	case "webhook":
		if e.TargetName == "" || e.AccountKey == "" { // its history has gone too
			return ""
		}
		return when(e.TargetGone, DeliveriesOf(e.AccountKey, e.Target), WebhookPath(e.Target))
	case "operation":
		return operationPathOf(e)
	case "event":
		return when(e.TargetGone, "", EventPath(e.Target))
	case "delivery":
		return when(e.Target == "" || e.TargetGone, "", DeliveryPath(e.Target))
	case "inbox":
		return when(e.TargetGone, "", InboxPath(e.Target))
	case "account", "portal_link":
		return when(e.AccountKey == "", "", In(e.AccountKey, "/overview"))
	case "key":
		return when(can(ctx, models.Manage), In(e.AccountKey, when(e.AccountKey == "", "/admin/keys", "/keys")), "")
	case "user", "password", "password_link", "second_factor":
		if e.Action == "user.deleted" {
			return accountPath(ctx, UserKeysPath, "email", e.Target)
		}
		return when(e.Target == "", "", accountPath(ctx, "/admin/users", "q", e.Target))
	case "settings":
		return accountPath(ctx, "/admin/settings")
	case "format":
		return when(e.TargetGone || e.Action == "format.deleted", "", accountPath(ctx, FormatsPath))
	case "event_type":
		return when(e.TargetGone || e.Action == "event_type.deleted", "", accountPath(ctx, TypePath(e.Target)))
	}
	return ""
}

// operationPathOf returns the page of the operation that an entry has started, or "".
func operationPathOf(e models.AuditEntry) string {
	if !e.OperationKept {
		return ""
	}
	return OperationPath(models.Operation{UID: e.OperationUID, AccountID: e.AccountID})
}
