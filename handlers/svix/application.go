package svix

import (
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

type application struct {
	ID        string            `json:"id"`
	UID       *string           `json:"uid"`
	Name      string            `json:"name"`
	Metadata  map[string]string `json:"metadata"`
	CreatedAt time.Time         `json:"createdAt"`
	UpdatedAt time.Time         `json:"updatedAt"`
}

func applicationOf(a models.Account) application {
	return application{
		ID:        a.Key,
		UID:       httpx.OrNull(a.Alias),
		Name:      a.Name,
		Metadata:  a.Metadata(),
		CreatedAt: timeOf(a.CreatedAt),
		UpdatedAt: timeOf(a.UpdatedAt, a.CreatedAt),
	}
}

// readOnlyMembers are the read-only members that a client sends back when it edits a response.
type readOnlyMembers struct {
	ID        ignored `json:"id"`
	CreatedAt ignored `json:"createdAt"`
	UpdatedAt ignored `json:"updatedAt"`
}

type applicationInput struct {
	readOnlyMembers
	Name         *string                            `json:"name"`
	UID          models.Nullable[string]            `json:"uid"`
	Metadata     models.Nullable[map[string]string] `json:"metadata"`
	RateLimit    *int                               `json:"rateLimit"`
	ThrottleRate *int                               `json:"throttleRate"`
}

var applicationNames = map[string]string{"account": inPath + "app_id"}

// changes converts the input for the store. With replace, as for a PUT, absent members are reset to their defaults.
func (in applicationInput) changes(replace bool) (out models.AccountInput, err error) {
	const instead = "set it on each endpoint"
	out = models.AccountInput{Alias: in.UID, Metadata: in.Metadata}
	if in.Name != nil {
		out.Name = strings.TrimSpace(*in.Name)
	}
	if replace { // an absent member counts as null
		out.Alias.Set = true
		out.Metadata.Set = true
	}
	return out, models.JoinProblems(
		required(out.Name != "" || in.Name == nil && !replace, "name"),
		unsupported(in.RateLimit != nil, "rateLimit", instead),
		unsupported(in.ThrottleRate != nil, "throttleRate", instead),
	)
}

func decodeApplication(c *requestContext, replace bool) (models.AccountInput, error) {
	in, err := decode[applicationInput](c)
	if err != nil {
		return models.AccountInput{}, err
	}
	return in.changes(replace)
}

// open finds an application by its id or uid.
func (c *requestContext) open(name string) (*models.Tenant, error) {
	t, err := c.Store.Tenant(c.ctx, c.caller, strings.TrimSpace(name))
	if models.Is(err, models.NotFound) {
		return nil, models.Errorf(models.NotFound, "there is no application %.260q", name)
	}
	return t, err
}

func inApplication(handle func(*requestContext, *models.Tenant) (models.Answer, error)) handler {
	return func(c *requestContext) (models.Answer, error) {
		t, err := c.open(c.r.PathValue("app"))
		if err != nil {
			return failure(err)
		}
		return handle(c, t)
	}
}

// getOrCreate returns the application with the input's uid, and creates it if needed. It is safe against a concurrent
// creation.
func (c *requestContext) getOrCreate(in models.AccountInput) (_ *models.Tenant, created bool, err error) {
	uid := in.Alias.Or("")
	if t, err := c.open(uid); !models.Is(err, models.NotFound) {
		return t, false, err
	}
	account, err := c.Store.CreateAccount(c.ctx, c.caller, "", in)
	if models.Is(err, models.Conflict) {
		t, err := c.open(uid)
		return t, false, err
	}
	if err != nil {
		return nil, false, err
	}
	t, err := c.open(account.Key)
	return t, true, err
}

// openOrCreate opens the application in the path. If that does not exist, it is created from member, the body's optional
// "application".
func (c *requestContext) openOrCreate(member *applicationInput) (*models.Tenant, error) {
	name := strings.TrimSpace(c.r.PathValue("app"))
	t, err := c.open(name)
	if member == nil || !models.Is(err, models.NotFound) {
		return t, err
	}
	in, err := member.changes(true)
	if err == nil && strings.TrimSpace(in.Alias.Or("")) != name {
		err = models.InvalidField("uid", "enter the uid that the path has")
	}
	if err == nil {
		t, _, err = c.getOrCreate(in)
	}
	return t, prefixFields("application", err)
}

// prefixFields prefixes the field names of a validation error with a member of the body, or with "query".
func prefixFields(member string, err error) error {
	if !models.Is(err, models.Invalid) {
		return err
	}
	moved := *models.Explain(err)
	moved.Fields = slices.Clone(moved.Fields)
	for i, f := range moved.Fields {
		moved.Fields[i].Field = member + "." + f.Field
	}
	return &moved
}

func listApplications(c *requestContext) (models.Answer, error) {
	page := c.query.paging(ascending)
	if err := c.query.err(); err != nil {
		return failure(err)
	}
	rows, err := c.Store.AccountsIn(c.ctx, c.caller, page.Window)
	return respond(http.StatusOK, listOf(page, rows, func(a models.Account) string { return iteratorOfRow(a.ID) }, applicationOf), err)
}

func createApplication(c *requestContext) (models.Answer, error) {
	getIfExists := c.query.flag("get_if_exists", false)
	in, err := decodeApplication(c, true)
	if err := models.JoinProblems(c.query.err(), err); err != nil {
		return failure(err)
	}
	if !getIfExists {
		account, err := c.Store.CreateAccount(c.ctx, c.caller, "", in)
		return respond(http.StatusCreated, applicationOf(account), err)
	}
	t, created, err := c.getOrCreate(in)
	if err != nil {
		return failure(err)
	}
	return respond(statusOfPut(created), applicationOf(t.Account), nil)
}

func statusOfPut(created bool) int {
	if created {
		return http.StatusCreated
	}
	return http.StatusOK
}

func getApplication(_ *requestContext, t *models.Tenant) (models.Answer, error) {
	return respond(http.StatusOK, applicationOf(t.Account), nil)
}

// putApplication must create the application so that repeating the request finds it. So the name in the path becomes its
// id, unless it is its uid. That also preserves the id of an application that is migrated from Svix.
func putApplication(c *requestContext) (models.Answer, error) {
	name := strings.TrimSpace(c.r.PathValue("app"))
	t, openErr := c.open(name)
	if openErr != nil && !models.Is(openErr, models.NotFound) {
		return failure(openErr)
	}
	in, err := decodeApplication(c, true)
	if err != nil {
		return failure(err)
	}
	if openErr != nil {
		if name == strings.TrimSpace(in.Alias.Or("")) {
			name = ""
		}
		account, err := c.Store.CreateAccount(c.ctx, c.caller, name, in)
		return respond(http.StatusCreated, applicationOf(account), err)
	}
	if name == t.Account.Alias && in.Alias.Value == nil {
		in.Alias.Set = false
	}
	account, err := c.Store.PutAccount(c.ctx, c.caller, t.Account.Key, in)
	return respond(http.StatusOK, applicationOf(account), err)
}

func patchApplication(c *requestContext, t *models.Tenant) (models.Answer, error) {
	in, err := decodeApplication(c, false)
	if err != nil {
		return failure(err)
	}
	account, err := c.Store.PutAccount(c.ctx, c.caller, t.Account.Key, in)
	return respond(http.StatusOK, applicationOf(account), err)
}

func deleteApplication(c *requestContext, t *models.Tenant) (models.Answer, error) {
	return noContent(t.Delete(c.ctx))
}
