package browser

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// The provider's own sign-in page loads a font from elsewhere, so this one has a plain page. It leaves the
// address and the groups out of the ID token, as the standard says, and insists on PKCE.
const provider = `import { createServer } from "node:http";
import Provider from "oidc-provider";
const server = createServer().listen(0, "127.0.0.1", () => {
  const url = "http://localhost:" + server.address().port;
  const provider = new Provider(url, {
    clients: [{ client_id: "sealpost", client_secret: "secret", redirect_uris: [process.argv[2]] }],
    claims: { email: ["email", "email_verified"], groups: ["groups"] },
    features: { devInteractions: { enabled: false } },
    pkce: { required: () => true },
    findAccount: (_, sub) => ({ accountId: sub, claims: () => ({ sub, email: sub + "@example.com", email_verified: true, groups: ["admins"] }) }),
  });
  server.on("request", async (request, response) => {
    if (!request.url.startsWith("/interaction/")) return provider.callback()(request, response);
    if (request.method === "GET") {
      return response.setHeader("Content-Type", "text/html").end('<main><form method="post"><button>Continue as ada</button></form></main>');
    }
    const { params } = await provider.interactionDetails(request, response);
    const grant = new provider.Grant({ accountId: "ada", clientId: "sealpost" });
    grant.addOIDCScope(params.scope);
    await provider.interactionFinished(request, response, { login: { accountId: "ada" }, consent: { grantId: await grant.save() } });
  });
  console.log("Listening on " + url);
});`

func TestSingleSignOnAndASecondFactor(t *testing.T) {
	t.Parallel()
	b, axe, address := newTab(t), axeSource(t), fmt.Sprint("127.0.0.1:", FreePort(t))
	idp := Node(t, provider, "http://"+address+"/login/sso/callback").Start(t).Listening()
	p := Serve(t, NewStorage(t), "--listen", address, "--oidc-issuer", idp.URL, "--oidc-client-id", "sealpost", "--oidc-client-secret", "secret", "--oidc-admin-group", "admins")
	event := p.API.Account("acme").Publish("order.paid", `{"name":"Grace"}`)

	b.open(p.URL + "/events/" + event)
	b.audit(axe, "login-sso")
	b.click("Use single sign-on")
	b.click("Continue as ada")
	b.waitForText("Signed in as admin")
	b.waitForText("Grace")
	b.click("Erase data")
	b.waitForText("cannot be undone")
	b.click("Erase data")
	b.waitForText("says when, and by whom")
	b.audit(axe, "event-erased")

	b.click("Users")
	b.click("Require it of staff")
	b.waitForText("Admins and support staff need one here")
	b.audit(axe, "enrol")
	seed := strings.ReplaceAll(b.eval(`document.querySelector("form pre").textContent`), " ", "")
	enter := func(ahead time.Duration) {
		code, err := totp.GenerateCode(seed, time.Now().Add(ahead))
		Must(t, err)
		b.fill("code", code+"\r")
	}
	enter(0)
	b.waitForText("Keep these recovery codes")
	b.audit(axe, "profile")
	b.click("New recovery codes")
	b.waitForText("stop working")
	b.audit(axe, "confirm-code")

	b.clickOn(`document.querySelector('[title="Sign out"]')`)
	b.click("Use single sign-on")
	b.waitForText("Enter your code")
	b.audit(axe, "code")
	enter(30 * time.Second)
	b.waitForText("Signed in as admin")
	b.open(p.URL + "/admin/audit")
	b.waitForText("By single sign-on and a code")
	b.audit(axe, "audit-sign-ins")
}
