package main

import (
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/internal/systemtest"
	"github.com/sealpost/sealpost/cmd/sealpost/server"
	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

func importCommand(t *testing.T, s *Server, content string, flags ...string) Command {
	return ClientCommand(s.URL, append([]string{"import", WriteFile(t, "endpoints.csv", content)}, flags...)...)
}

// stored is all that an import may change.
func stored(t *testing.T, s *Server) (rows string) {
	for _, row := range EveryRow(t, s.DB) {
		if slices.Contains([]string{"accounts", "webhooks", "webhook_revisions", "audit_entries"}, row.Table) {
			rows += fmt.Sprintln(row)
		}
	}
	return rows
}

func TestImport(t *testing.T) {
	t.Parallel()
	s, receiver := Start(t, func(c *server.Config) { c.MaxWebhooks = 2 }), NewReceiver(t)
	s.Format("old", `{"headers":{"X-Signature":"{{signature}}"},"signature":{"content":"{{body}}"}}`)
	file := `customer,name,url,secret,event_types,format,uid,enabled,created_at
acme,Ärzte GmbH,` + receiver.URL + `/a,"00 12,""x""",order.* invoice.paid,,one,t,2020
no good,,https://a.invalid,s,,,,,
bad-url,,ftp://a.invalid,s,two words!,,,,
acme,,https://me:hunter2@b.invalid,,,slack,,f,
bad-secret,,https://a.invalid,hunter2,,standard,,,
acme,,https://c.invalid,s,,,,,
other,,https://a.invalid,,,,,maybe,
other,,https://a.invalid,,,,,,
`
	flags := []string{"--format", "old", "--column", "account=customer"}
	problems := []string{"ignored: created_at", "line 3: account: use 1 to 128", "line 4: url: enter a full", "; event_types:", "line 6: secret:",
		"line 7: the account has reached its limit of 2", "line 8: enabled:", "Without a secret: 1, as on line 9.", "Bad rows, which are left out: 5."}
	empty := stored(t, s)
	importCommand(t, s, file, append(flags, "--dry-run")...).Run(t).Want(t, 1, problems...).Want(t, 1, "Accounts to create: 2. Webhooks to create: 3.")
	if stored(t, s) != empty {
		t.Fatal("the dry run has changed something")
	}
	Lacks(t, importCommand(t, s, file, flags...).Run(t).Want(t, 1, problems...).Want(t, 1, "Accounts created: 2. Webhooks created: 3.").Output, "hunter2")
	s.API.Get("/api/v1/accounts").Has("data.#.name", `["other","Ärzte GmbH"]`)
	acme := s.API.In("acme")
	acme.Get("/webhooks").Has("data.#.enabled", "[false,true]", "data.1.event_types", `["order.*","invoice.paid"]`, "data.1.uid", "one")

	imported := stored(t, s)
	importCommand(t, s, file, flags...).Run(t).Want(t, 1, "Accounts created: 0. Webhooks created: 0. Unchanged: 3.")
	importCommand(t, s, file, append(flags, "--update")...).Run(t).Want(t, 1, "Unchanged: 3.")
	const edited = "account,name,url,secret,uid,enabled\nacme,New,https://d.invalid,new,one,no\nother,,https://a.invalid,,gained,\n"
	importCommand(t, s, edited).Run(t).Want(t, 0, "line 2: differs from wh_", "in url, secret, enabled, name", "line 3: differs", "left as they are: 2")
	if stored(t, s) != imported {
		t.Error("running it again has changed something")
	}

	acme.Publish("order.paid", "{}")
	got := receiver.Await(1)[0]
	mac := hmac.New(sha256.New, []byte(`00 12,"x"`))
	mac.Write(got.Body)
	if got.Header.Get("X-Signature") != fmt.Sprintf("%x", mac.Sum(nil)) {
		t.Error("the secret was not kept as it was")
	}
	importCommand(t, s, edited, "--update").Run(t).Want(t, 0, "Updated: 2.")
	acme.Get("/webhooks/one").Has("url", "https://d.invalid", "enabled", "false", "format", "old", "event_types.#", "2")
	acme.Get("").Has("name", "New")
	s.API.In("other").Get("/webhooks").Has("data.#.uid", `["gained"]`)
	importCommand(t, s, edited, "--key", acme.Post("/keys", `{"name":"k"}`).Text("key")).Run(t).Want(t, 1, "may not administer")
}

func TestTwoImportsAtOnceCreateEachWebhookOnce(t *testing.T) {
	t.Parallel()
	s := Start(t)
	var file strings.Builder
	for i := range 300 {
		fmt.Fprintf(&file, `{"account":%d,"url":"https://a.invalid/%d"}`+"\n", i%120, i)
	}
	first := importCommand(t, s, file.String()).Start(t)
	importCommand(t, s, file.String()).Run(t).Want(t, 0)
	first.Wait().Want(t, 0)
	if accounts, webhooks := s.Count("SELECT count(*) FROM accounts"), s.Count("SELECT count(*) FROM webhooks"); accounts != 120 || webhooks != 300 {
		t.Errorf("there are %d accounts and %d webhooks", accounts, webhooks)
	}
}
