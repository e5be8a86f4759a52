package browser

import (
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
	"github.com/sealpost/sealpost/models"
)

func TestRemovingAUserWithKeys(t *testing.T) {
	t.Parallel()
	b, axe, s := newTab(t), axeSource(t), Start(t)
	api := s.API.Account("acme")
	s.User("boss@example.com", models.RoleAdmin)
	leaver := s.User("leaver@example.com", models.RoleAdmin)
	leaver.Submit("/admin/keys", "name", "Billing service")
	link := leaver.Submit("/accounts/portal-link?account=acme").Revealed()
	key := NewVisitor(t, s.URL).Enter(link).Submit("/keys", "name", "Deploy pipeline").Revealed()

	b.open(s.URL + "/login?next=/admin/audit")
	b.fill("email", "boss@example.com")
	b.fill("password", Password)
	b.click("Sign in")
	b.waitForText("let in by leaver@example.com")
	b.audit(axe, "audit-of-a-visit")

	b.open(s.URL + leaver.Open("/admin/users?q=leaver").Find(`/admin/users/usr_\w+`) + "/delete")
	b.audit(axe, "remove-user")
	b.clickOn(`document.querySelectorAll("[name=revoke]")[1]`)
	b.click("Remove user")
	b.waitForText("1 API key that leaver@example.com made still works")
	b.audit(axe, "user-keys")
	api.As(key).Do("GET", "", "").Want(401)
}
