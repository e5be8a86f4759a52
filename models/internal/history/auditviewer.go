package history

import (
	"context"

	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/apikeys"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
	"github.com/sealpost/sealpost/models/internal/webhooks"
)

// auditViewer shows audit entries as one caller may see them.
type auditViewer struct {
	seesCredentials bool
	// product is the name that the platform has given the console.
	product string
	// hidesAdminKey is set for a platform's customers, who know neither Sealpost nor its flags.
	hidesAdminKey bool
}

func newAuditViewer(c storage.Conn, caller access.Caller) (auditViewer, error) {
	current, err := settings.Load(c)
	visitor := caller.Role == access.RoleOwner && caller.UserID == 0
	return auditViewer{
		seesCredentials: webhooks.SeesCredentials(caller),
		product:         current.Product(),
		hidesAdminKey:   !caller.Can(access.ReadAll) && (current.Name != "" || visitor),
	}, err
}

// ShownActor returns a name from the audit log that is also stored elsewhere, such as with an attempt, as the log shows it to the caller.
func (s *Store) ShownActor(ctx context.Context, caller access.Caller, name string) (string, error) {
	if name != apikeys.AdminKeyActor {
		return name, nil
	}
	viewer, err := newAuditViewer(s.core.Reader(ctx), caller)
	return viewer.see(audit.AuditEntry{Actor: name}).Actor, err
}

func (v auditViewer) see(e audit.AuditEntry) audit.AuditEntry {
	automatic := e.Door == access.System.Door && e.Actor == access.System.Name
	if automatic || v.hidesAdminKey && e.Actor == apikeys.AdminKeyActor {
		e.Actor = v.product
	}
	if v.seesCredentials {
		return e
	}
	return webhooks.MaskedAuditEntry(e)
}
