// Package views holds the console's templ components. They take typed inputs and run no queries.
package views

import (
	"cmp"
	"context"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/models"
	"github.com/sealpost/sealpost/static"
)

// Shell is the data that every page needs, such as the caller, the account and the current time.
type Shell struct {
	Caller models.Caller
	// Account is the zero value on a page that belongs to no account.
	Account models.Account
	URL     *url.URL
	Now     models.Time
	Flash   Flash
	// PublicURL starts the links that people copy.
	PublicURL string
	// Base is the path of the public URL, such as /webhooks, or empty.
	Base string
	// Root starts every link to a page: Base, and then the path of the portal visit if this is one.
	Root string
	// Zone is the page's time zone, or nil for UTC.
	Zone       *time.Location
	ZoneChoice ZoneChoice
	Choices    Choices
	// Filters is set on a page that has a filter bar.
	Filters  Filters
	Settings models.Settings
	// Visit is set for a portal visitor, and for someone whose visit has ended.
	Visit     *models.Visit
	SendsMail bool
	// Original is the value of OriginalField, on a page that has an edit form.
	Original string
	// Entered is the posted form, for an error page that cannot render that form again.
	Entered url.Values
	// Pauses are those in force on the account, on its webhooks and on the installation.
	Pauses models.Pauses
	// Retentions are the pending retention changes that will delete much data. Admins are warned of them.
	Retentions []models.RetentionChange
}

// Flash is the outcome of the form that led to this page.
type Flash struct {
	Message string
	// Secret is shown this once, unless it is Readable.
	Secret   string
	Readable bool
	// Refused means that the form was rejected and had no effect.
	Refused bool
}

// Choices are the accounts that a page offers to pick from.
type Choices struct {
	Accounts []models.Account
	// More means that there are too many to list, so the user must search for the others.
	More bool
}

// label is the account's name, with its key if another has the same name.
func (c Choices) label(a models.Account) string {
	sameName := func(b models.Account) bool { return b.ID != a.ID && strings.EqualFold(a.Name, b.Name) }
	if slices.ContainsFunc(c.Accounts, sameName) {
		return a.Name + " (" + a.Key + ")"
	}
	return a.Name
}

func (c Choices) options() (all []option) {
	for _, a := range c.Accounts {
		all = append(all, option{a.Key, c.label(a)})
	}
	return all
}

type shellKey struct{}

// WithShell returns the context in which components render.
func WithShell(ctx context.Context, s Shell) context.Context {
	return context.WithValue(ctx, shellKey{}, s)
}

func shell(ctx context.Context) Shell { return ctx.Value(shellKey{}).(Shell) }

func can(ctx context.Context, p models.Permission) bool { return shell(ctx).Caller.Can(p) }

// urlFor turns a console path into a URL, by adding the public URL's path and the visit's. Call it only where a path goes into
// an attribute.
func urlFor(ctx context.Context, path string) string { return shell(ctx).Root + path }

// asset is the address of a file in package static.
func asset(ctx context.Context, name string) string { return shell(ctx).Base + static.URL(name) }

// In returns a path within an account, with more query parameters as pairs.
func In(account, path string, pairs ...string) string {
	query := url.Values{}
	for pair := range slices.Chunk(append([]string{"account", account}, pairs...), 2) {
		if pair[1] != "" {
			query.Set(pair[0], pair[1])
		}
	}
	return strings.TrimSuffix(path+"?"+query.Encode(), "?")
}

// accountPath adds the current account, and more query parameters as pairs, to a console path. Every list has the account in its
// URL, so that links can be shared and tabs are independent.
func accountPath(ctx context.Context, path string, pairs ...string) string {
	return In(shell(ctx).Account.Key, path, pairs...)
}

// currentPathWith returns the current page's path and query, with some parameters changed and, optionally, another path. It drops the
// cursor and the parameters that htmx adds.
func currentPathWith(ctx context.Context, path string, changes ...string) string {
	u := shell(ctx).URL
	query := u.Query()
	for _, name := range []string{"pin", "append", "part", "live", "cursor"} {
		query.Del(name)
	}
	for pair := range slices.Chunk(changes, 2) {
		query.Set(pair[0], pair[1])
	}
	if query.Has("range") && query.Get("range") != CustomPeriod { // the form sends its hidden dates too
		query.Del("since")
		query.Del("until")
	}
	if query.Get("range")+query.Get("since")+query.Get("until") == "" {
		query.Del("zone")
	}
	var pairs []string
	for key := range query {
		pairs = append(pairs, key, query.Get(key))
	}
	return accountPath(ctx, cmp.Or(path, u.EscapedPath()), pairs...)
}

func param(ctx context.Context, name string) string {
	return strings.TrimSpace(shell(ctx).URL.Query().Get(name))
}

// currentPath returns the current page's path and query, including the cursor.
func currentPath(ctx context.Context) string {
	return currentPathWith(ctx, "", "cursor", param(ctx, "cursor"))
}

func WebhookPath(id string) string { return "/service-webhooks/" + id }

// DeliveriesOf is the list of a webhook's deliveries, which still works after the webhook is deleted.
func DeliveriesOf(account, webhook string) string {
	return In(account, "/deliveries", "webhook", webhook)
}

func DeliveryPath(id string) string { return "/deliveries/" + id }

// OperationPath is under /admin for an operation on all accounts.
func OperationPath(o models.Operation) string {
	return when(o.AccountID == 0, "/admin", "") + "/operations/" + o.UID
}

func InboxPath(id string) string { return "/inboxes/" + id }

func EventPath(id string) string { return "/events/" + id }

func certificatePath(ctx context.Context, c models.Certificate) string {
	return accountPath(ctx, "/certificates/"+url.PathEscape(string(c.CertID)))
}

func TypePath(name string) string { return "/event-types/" + url.PathEscape(name) }

// Problem holds the errors of a rejected form. The zero value means no errors.
type Problem struct{ *models.Error }

// For returns the message to show beside a field.
func (p Problem) For(field string) string {
	var messages []string
	if p.Error != nil {
		for _, f := range p.Fields {
			if f.Field == field {
				messages = append(messages, sentence(f.Message))
			}
		}
	}
	return strings.Join(messages, " ")
}

// Any reports whether any of the fields has a message.
func (p Problem) Any(fields ...string) bool {
	return slices.ContainsFunc(fields, func(field string) bool { return p.For(field) != "" })
}
