package api

import (
	"net/http"

	"github.com/sealpost/sealpost/handlers/export"
	"github.com/sealpost/sealpost/internal/logo"
	"github.com/sealpost/sealpost/models"
)

// routes adds every operation. Paths are under /api/v1, and ~ stands for /accounts/{account}.
func (s *server) routes() {
	const anyKey, read, publish, manage, admin = "", models.Read, models.Publish, models.Manage, models.Administer

	add(s, "GET /accounts", read, listAccounts, op{id: "accounts.list", summary: "List the accounts that the key reaches"})
	add(s, "PUT ~", publish, putAccount, op{id: "accounts.put", summary: "Create or change an account"})
	add(s, "GET ~", read, getAccount, op{id: "accounts.get", summary: "Get an account"})
	add(s, "DELETE ~", admin, deleteAccount, op{id: "accounts.delete", summary: "Delete an account and all of its data"})
	add(s, "POST ~/portal_links", manage, createPortalLink, op{id: "accounts.portal_link", summary: "Make a single-use link that signs a customer in", status: http.StatusCreated, anyEmptyBody: true})

	add(s, "GET /settings", admin, getSettings, op{id: "settings.get", summary: "Get the portal's settings"})
	add(s, "PATCH /settings", admin, updateSettings, op{id: "settings.update", summary: "Change the portal's settings", tooLarge: models.InvalidField("logo", "%s", logo.ErrTooLarge)})
	add(s, "GET /configuration", admin, getConfiguration, op{id: "settings.export", summary: "Get the settings, formats and event types as one document", strict: true})
	add(s, "PATCH /configuration", admin, applyConfiguration, op{id: "settings.apply", summary: "Apply such a document, whole or not at all", bulk: true, strict: true})

	add(s, "GET ~/alert_addresses", read, listAlertAddresses, op{id: "alert_addresses.list", summary: "List the addresses that receive the account's alerts"})
	add(s, "POST ~/alert_addresses", manage, addAlertAddress, op{id: "alert_addresses.create", summary: "Add an address and ask it to confirm, or ask it again", status: http.StatusCreated})
	add(s, "DELETE ~/alert_addresses/{id}", manage, removeAlertAddress, op{id: "alert_addresses.delete", summary: "Remove an address"})

	add(s, "POST ~/keys", manage, createKey, op{id: "keys.create", summary: "Create a key for one account", status: http.StatusCreated})
	add(s, "GET ~/keys", manage, listKeys, op{id: "keys.list", summary: "List an account's keys"})
	add(s, "DELETE ~/keys/{id}", manage, revokeKey, op{id: "keys.revoke", summary: "Revoke an account's key"})
	add(s, "POST /keys", admin, createGlobalKey, op{id: "keys.create_global", summary: "Create a key for every account", status: http.StatusCreated})
	add(s, "GET /keys", admin, listGlobalKeys, op{id: "keys.list_global", summary: "List the keys for every account"})
	add(s, "DELETE /keys/{id}", admin, revokeGlobalKey, op{id: "keys.revoke_global", summary: "Revoke a key for every account"})

	add(s, "GET ~/audit", read, listAudit, op{id: "audit.list", summary: "List or search an account's changes; with a filter, a page may end early", strict: true})
	add(s, "GET /audit", admin, listGlobalAudit, op{id: "audit.list_global", summary: "List or search all changes; with a filter, a page may end early", strict: true})
	add(s, "GET ~/usage", read, listUsage, op{id: "usage.list", summary: "List an account's events, deliveries and attempts for each UTC day", strict: true})
	add(s, "GET /usage", admin, listGlobalUsage, op{id: "usage.list_global", summary: "List the usage of each account and UTC day; a page may end early", strict: true})

	add(s, "GET /formats", admin, listFormats, op{id: "formats.list", summary: "List your own formats"})
	add(s, "GET /formats/{name}", admin, getFormat, op{id: "formats.get", summary: "Get one of your own formats"})
	add(s, "PUT /formats/{name}", admin, putFormat, op{id: "formats.put", summary: "Add or replace a format", replaces: true})
	add(s, "DELETE /formats/{name}", admin, deleteFormat, op{id: "formats.delete", summary: "Delete a format that is not in use"})

	add(s, "POST ~/webhooks", manage, createWebhook, op{id: "webhooks.create", summary: "Create a webhook", status: http.StatusCreated})
	add(s, "POST /webhooks/import", admin, importWebhooks, op{id: "webhooks.import", summary: "Create the accounts and webhooks that do not exist yet", bulk: true, strict: true})
	add(s, "GET ~/webhooks", read, listWebhooks, op{id: "webhooks.list", summary: "List webhooks"})
	add(s, "GET ~/webhooks/{id}", read, getWebhook, op{id: "webhooks.get", summary: "Get a webhook"})
	add(s, "PATCH ~/webhooks/{id}", manage, updateWebhook, op{id: "webhooks.update", summary: "Change a webhook"})
	add(s, "DELETE ~/webhooks/{id}", manage, deleteWebhook, op{id: "webhooks.delete", summary: "Delete a webhook"})
	add(s, "POST ~/webhooks/{id}/test", manage, testWebhook, op{id: "webhooks.test", summary: "Send a ping or a sample and wait for the answer"})
	add(s, "POST ~/webhooks/{id}/rotate_secret", manage, rotateSecret, op{id: "webhooks.rotate_secret", summary: "Replace the secret"})
	add(s, "POST ~/webhooks/{id}/recover", manage, recoverWebhook, op{id: "webhooks.recover", summary: "Resend failed and skipped deliveries", status: http.StatusAccepted})
	add(s, "GET ~/webhooks/{id}/recover", read, getRecovery, op{id: "webhooks.recovery", summary: "Get the progress of the latest recovery"})

	add(s, "POST ~/webhooks/preview", manage, previewNewWebhook, op{id: "webhooks.preview_new", summary: "Try a new webhook on an event, without saving or sending"})
	add(s, "POST ~/webhooks/{id}/preview", manage, previewWebhook, op{id: "webhooks.preview", summary: "Try a webhook, or a change to it, on an event, without saving or sending"})
	add(s, "POST /formats/{name}/preview", admin, previewFormat, op{id: "formats.preview", summary: "Try a definition on an event, without saving it"})

	add(s, "POST ~/events", publish, publishEvent, op{id: "events.publish", summary: "Publish an event; a 202 means that it is on disk", status: http.StatusAccepted, traced: true})
	add(s, "POST /events/batch", publish, publishBatch, op{id: "events.publish_batch", summary: "Publish up to 1,000 events for any accounts, in one write", status: http.StatusAccepted, bulk: true, strict: true, traced: true})
	add(s, "GET ~/events", read, listEvents, op{id: "events.list", summary: "List or search events; with a filter, or at 8 MiB of data, a page may end early"})
	add(s, "GET ~/events/{id}", read, getEvent, op{id: "events.get", summary: "Get an event"})
	add(s, "DELETE ~/events/{id}/data", manage, eraseEvent, op{id: "events.erase", summary: "Erase an event's data wherever it is kept"})

	add(s, "GET ~/deliveries", read, listAccountDeliveries, op{id: "deliveries.list", summary: "List deliveries, newest first"})
	add(s, "GET ~/deliveries.csv", read, exportDeliveries[accountExportQuery](export.CSV), op{id: "deliveries.export", summary: "Export all deliveries that match, as CSV", media: export.CSV.ContentType, strict: true})
	add(s, "GET ~/deliveries.jsonl", read, exportDeliveries[accountExportQuery](export.JSONLines), op{id: "deliveries.export_payloads", summary: "Export them with their events' data, as JSON Lines", media: export.JSONLines.ContentType, strict: true})
	add(s, "GET ~/deliveries/{id}", read, getDelivery, op{id: "deliveries.get", summary: "Get a delivery with its attempts"})
	add(s, "POST ~/deliveries/{id}/resend", manage, resendDelivery, op{id: "deliveries.resend", summary: "Send a delivery again", status: http.StatusAccepted})
	add(s, "GET /deliveries", admin, listDeliveries, op{id: "deliveries.list_global", summary: "List the deliveries of all accounts", strict: true})
	add(s, "GET /deliveries.csv", admin, exportDeliveries[DeliveryFilter](export.CSV), op{id: "deliveries.export_global", summary: "Export those of all accounts, as CSV", media: export.CSV.ContentType, strict: true})
	add(s, "GET /deliveries.jsonl", admin, exportDeliveries[DeliveryFilter](export.JSONLines), op{id: "deliveries.export_payloads_global", summary: "Export those of all accounts, as JSON Lines", media: export.JSONLines.ContentType, strict: true})

	add(s, "PUT ~/webhooks/{id}/pause", manage, putPause[objectPath], op{id: "pauses.put_webhook", summary: "Pause a webhook", strict: true})
	add(s, "GET ~/webhooks/{id}/pause", read, getPause[objectPath], op{id: "pauses.get_webhook", summary: "Get the pause that holds a webhook", strict: true})
	add(s, "DELETE ~/webhooks/{id}/pause", manage, deletePause[objectPath], op{id: "pauses.delete_webhook", summary: "Lift a webhook's own pause", strict: true})
	add(s, "PUT ~/pause", manage, putPause[InAccount], op{id: "pauses.put", summary: "Pause all of an account's webhooks", strict: true})
	add(s, "GET ~/pause", read, getPause[InAccount], op{id: "pauses.get", summary: "Get the pause that holds an account", strict: true})
	add(s, "DELETE ~/pause", manage, deletePause[InAccount], op{id: "pauses.delete", summary: "Lift an account's own pause", strict: true})
	add(s, "PUT /pause", admin, putPause[none], op{id: "pauses.put_global", summary: "Pause everything", strict: true})
	add(s, "GET /pause", admin, getPause[none], op{id: "pauses.get_global", summary: "Get the installation's pause", strict: true})
	add(s, "DELETE /pause", admin, deletePause[none], op{id: "pauses.delete_global", summary: "Lift the installation's pause", strict: true})

	add(s, "POST ~/operations", manage, startOperation[InAccount], op{id: "operations.start", summary: "Cancel or resend all deliveries that match, or count them", status: http.StatusAccepted, strict: true})
	add(s, "GET ~/operations", read, listOperations[listPath], op{id: "operations.list", summary: "List an account's operations", strict: true})
	add(s, "GET ~/operations/{id}", read, getOperation[objectPath], op{id: "operations.get", summary: "Get an operation's progress", strict: true})
	add(s, "DELETE ~/operations/{id}", manage, stopOperation[objectPath], op{id: "operations.stop", summary: "Stop an operation", strict: true})
	add(s, "POST /operations", admin, startOperation[none], op{id: "operations.start_global", summary: "Cancel or resend across accounts, or count", status: http.StatusAccepted, strict: true})
	add(s, "GET /operations", admin, listOperations[Paged], op{id: "operations.list_global", summary: "List all operations", strict: true})
	add(s, "GET /operations/{id}", admin, getOperation[idPath], op{id: "operations.get_global", summary: "Get any operation's progress", strict: true})
	add(s, "DELETE /operations/{id}", admin, stopOperation[idPath], op{id: "operations.stop_global", summary: "Stop any operation", strict: true})

	add(s, "GET /event_types", anyKey, listEventTypes, op{id: "event_types.list", summary: "List the whole catalogue"})
	add(s, "GET /event_types/{name}", anyKey, getEventType, op{id: "event_types.get", summary: "Get an event type"})
	add(s, "PUT /event_types/{name}", admin, putEventType, op{id: "event_types.put", summary: "Add, edit or hide an event type"})

	add(s, "POST ~/reports", publish, report, op{id: "certificates.report", summary: "Report a fact, which each webhook receives in its own format", status: http.StatusAccepted, traced: true})
	add(s, "GET ~/certificates", read, listCertificates, op{id: "certificates.list", summary: "List certificates"})
	add(s, "GET ~/certificates/{cert_id}", read, getCertificate, op{id: "certificates.get", summary: "Get a certificate"})
	add(s, "GET ~/certificates/{cert_id}/chain.pem", read, getChain, op{id: "certificates.chain", summary: "Get the chain in PEM, leaf first", media: chainType})
}
