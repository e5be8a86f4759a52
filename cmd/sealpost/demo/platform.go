package demo

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/json"
	"fmt"
	"html/template"
	"net/http"

	"github.com/sealpost/sealpost/internal/logo"
	"github.com/sealpost/sealpost/models"
)

// The sample platform shows how a product embeds the portal in its own page.
var (
	//go:embed platform.html
	platformHTML string
	//go:embed platform.svg
	platformLogo []byte

	platformPage = template.Must(template.New("platform").Parse(platformHTML))
)

const platformName = "Example Cloud"

// customer is the account that the platform shows. All its webhooks use the only format that the platform offers.
var customer = plans[2]

type platform struct {
	// url is its own address, and sealpost that of the server.
	url, sealpost, key string
}

// Platform applies the sample platform's branding to the console, and returns the platform's site, to be served at url.
func (d *Demo) Platform(ctx context.Context, url string) (http.Handler, error) {
	_, err := d.store.UpdateSettings(ctx, operator, models.SettingsInput{
		Name:           models.Given(platformName),
		Logo:           models.Given(logo.Image{Bytes: platformLogo}.DataURL()),
		Accent:         models.Given("#0b7a75"),
		SupportURL:     models.Given(url + "/help"),
		Formats:        models.Given([]string{"standard"}),
		FrameAncestors: models.Given([]string{url}),
	})
	p := platform{url: url, sealpost: d.store.URL(""), key: d.AdminKey}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", p.showWebhooks)
	mux.HandleFunc("GET /portal", p.openPortal)
	mux.HandleFunc("GET /help", func(w http.ResponseWriter, _ *http.Request) { p.show(w, platformView{}) })
	return mux, err
}

type platformView struct {
	Name, Account, Sealpost string
	// Link is empty on the help page.
	Link     string
	ReadOnly bool
}

func (p platform) show(w http.ResponseWriter, view platformView) {
	view.Name = platformName
	view.Account = customer.name
	view.Sealpost = p.sealpost
	w.Header().Set("Cache-Control", "no-store") // the link in it works once
	_ = platformPage.Execute(w, view)           // fails only when the browser has gone
}

func (p platform) showWebhooks(w http.ResponseWriter, r *http.Request) {
	in := models.PortalInput{Embed: true, Theme: models.LightTheme, Page: "/service-webhooks", ReadOnly: r.URL.Query().Has("read_only")}
	link, err := p.portalLink(r.Context(), in)
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	p.show(w, platformView{Link: link, ReadOnly: in.ReadOnly})
}

func (p platform) openPortal(w http.ResponseWriter, r *http.Request) {
	link, err := p.portalLink(r.Context(), models.PortalInput{})
	if err != nil {
		http.Error(w, err.Error(), http.StatusBadGateway)
		return
	}
	http.Redirect(w, r, link, http.StatusSeeOther)
}

// direct ignores the proxy variables, so that the key stays on this machine.
var direct = &http.Client{Transport: &http.Transport{DisableKeepAlives: true}}

func (p platform) portalLink(ctx context.Context, in models.PortalInput) (string, error) {
	in.ReturnURL = p.url
	in.Visitor = "editor@" + customer.domain
	body, err := json.Marshal(in)
	if err != nil {
		return "", err
	}
	route := p.sealpost + "/api/v1/accounts/" + customer.key + "/portal_links"
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, route, bytes.NewReader(body))
	if err != nil {
		return "", err
	}
	request.Header.Set("Authorization", "Bearer "+p.key)
	response, err := direct.Do(request)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	var answer struct{ URL, Detail string }
	if err := json.NewDecoder(response.Body).Decode(&answer); err != nil {
		return "", err
	}
	if response.StatusCode != http.StatusCreated {
		return "", fmt.Errorf("no portal link: %s", answer.Detail)
	}
	return answer.URL, nil
}
