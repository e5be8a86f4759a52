package svix_test

import (
	_ "embed"
	"errors"
	"net/http"
	"net/url"
	"os/exec"
	"strings"
	"testing"

	sdk "github.com/svix/svix-webhooks/go"
	"github.com/svix/svix-webhooks/go/models"
	"github.com/tidwall/gjson"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

//go:embed testdata/sdk.mjs
var script string

func TestTheNpmSDKsCallEveryOperation(t *testing.T) {
	Slow(t)
	t.Parallel()
	for _, name := range []string{"svix", "svix1"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			proxy := newSchemaProxy(t, Start(t))
			t.Log(Node(t, script, name, proxy.URL, AdminKey).Run(t).Want(t, 0, "refused by name").Output)
			const notInTheSDKs = "[GET /api/v1/health/ping HEAD /api/v1/health HEAD /api/v1/health/ping]"
			if unused := "[" + strings.Join(proxy.unused(), " ") + "]"; unused != notInTheSDKs {
				t.Errorf("these operations have had no successful call: %s", unused)
			}
		})
	}
}

func TestHealthNeedsNoKey(t *testing.T) {
	t.Parallel()
	api := NewAPI(t, newSchemaProxy(t, Start(t)).URL, "")
	for _, path := range []string{"/api/v1/health", "/api/v1/health/", "/api/v1/health/ping"} {
		api.Do("GET", path, "").Want(204)
		api.Do("HEAD", path, "").Want(204)
	}
}

func TestTheGoSDKDoesTheMainJob(t *testing.T) {
	t.Parallel()
	s, receiver, ctx := Start(t), NewReceiver(t), t.Context()
	address, err := url.Parse(s.URL)
	Must(t, err)
	client, err := sdk.New(AdminKey, &sdk.SvixOptions{ServerUrl: address})
	Must(t, err)

	app, err := client.Application.Create(ctx, models.ApplicationIn{Name: "Acme", Uid: new("acme")}, nil)
	Must(t, err)
	endpoint, err := client.Endpoint.Create(ctx, "acme", models.EndpointIn{Url: receiver.URL, FilterTypes: []string{"invoice.paid"}}, nil)
	Must(t, err)
	secret, err := client.Endpoint.GetSecret(ctx, app.Id, endpoint.Id)
	Must(t, err)
	_, err = client.Message.Create(ctx, app.Id, *sdk.NewMessageInRaw("invoice.sent", "{}", nil), nil)
	Must(t, err)
	message, err := client.Message.Create(ctx, app.Id, *sdk.NewMessageInRaw("invoice.paid", `{"total":1.10}`, new("application/json")), nil)
	Must(t, err)

	got := receiver.Exactly(1)[0]
	verifier, err := sdk.NewWebhook(secret.Key)
	Must(t, err)
	Must(t, verifier.Verify(got.Body, got.Header))
	if string(got.Body) != `{"total":1.10}` || got.Header.Get("svix-id") != message.Id || verifier.Verify([]byte("{}"), got.Header) == nil {
		t.Errorf("the receiver got %s with %v", got.Body, got.Header)
	}
	Eventually(t, "the attempt", func() bool {
		attempts, err := client.MessageAttempt.ListByMsg(ctx, app.Id, message.Id, nil)
		Must(t, err)
		return len(attempts.Data) == 1 && attempts.Data[0].Status == models.MESSAGESTATUS_SUCCESS
	})
	access, err := client.Authentication.AppPortalAccess(ctx, app.Id, models.AppPortalAccessIn{}, nil)
	Must(t, err)
	NewVisitor(t, s.URL).Enter(access.Url).Open("/deliveries").Want(200, "invoice.paid")

	_, err = client.Endpoint.Get(ctx, app.Id, "nothing")
	if rejection, ok := errors.AsType[*sdk.Error](err); !ok || rejection.Status() != http.StatusNotFound ||
		gjson.GetBytes(rejection.Body(), "code").Str != "not_found" {
		t.Errorf("a missing endpoint gives %v", err)
	}
}

// These three are the module's only tests that take a server. They register public URLs, so nothing may be published.
func TestSvixsOwnTestsPass(t *testing.T) {
	Slow(t)
	t.Parallel()
	s := Start(t)
	names := []string{"TestKitchenSink", "TestApplicationPatchNullableAgainstServer", "TestEndpointPatchNullableAgainstServer"}
	command := exec.CommandContext(t.Context(), "go", "test", "-v", "-count=1", "-vet=off", "-run", "^("+strings.Join(names, "|")+")$", module+"/go")
	command.Env = append(command.Environ(), "SVIX_SERVER_URL="+s.URL, "SVIX_TOKEN="+AdminKey)
	output, err := command.CombinedOutput()
	if err != nil {
		t.Fatalf("%v:\n%s", err, output)
	}
	for _, name := range names {
		Contains(t, string(output), "--- PASS: "+name)
	}
}
