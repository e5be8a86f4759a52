package svix

import (
	"net/http"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/handlers/httpx"
	"github.com/sealpost/sealpost/models"
)

type route struct {
	// path starts with the method. A, E and M stand for the paths of an application, an endpoint and a message.
	path   string
	need   models.Permission
	handle handler
	// parameters lists the allowed query parameters, separated by spaces.
	parameters string
	names      map[string]string
	// noReplay is for a POST that handles its own idempotency key, or needs none.
	noReplay bool
	// traced is for a route that publishes events.
	traced bool
}

var shortPaths = strings.NewReplacer(
	" A", " /api/v1/app/{app}",
	" E", " /api/v1/app/{app}/endpoint/{endpoint}",
	" M", " /api/v1/app/{app}/msg/{msg}",
	" /", " /api/v1/",
)

func (r route) pattern() string { return shortPaths.Replace(r.path) }

const (
	paged      = "limit iterator "
	sorted     = paged + "order "
	selected   = paged + "event_types channel before after with_content "
	ofAttempts = selected + "status status_code_class with_msg expanded_statuses "
)

var routes = []route{
	{path: "GET /app", need: models.Read, handle: listApplications, parameters: sorted},
	{path: "POST /app", need: models.Publish, handle: createApplication, parameters: "get_if_exists"},
	{path: "GET A", need: models.Read, handle: inApplication(getApplication)},
	{path: "PUT A", need: models.Publish, handle: putApplication, names: applicationNames},
	{path: "PATCH A", need: models.Publish, handle: inApplication(patchApplication)},
	{path: "DELETE A", need: models.Administer, handle: inApplication(deleteApplication)},

	{path: "GET A/endpoint", need: models.Read, handle: inApplication(listEndpoints), parameters: sorted},
	{path: "POST A/endpoint", need: models.Manage, handle: inApplication(createEndpoint)},
	{path: "GET E", need: models.Read, handle: ofEndpoint(getEndpoint)},
	{path: "PUT E", need: models.Manage, handle: inApplication(putEndpoint)},
	{path: "PATCH E", need: models.Manage, handle: ofEndpoint(patchEndpoint)},
	{path: "DELETE E", need: models.Manage, handle: ofEndpoint(deleteEndpoint)},
	{path: "GET E/headers", need: models.Read, handle: ofEndpoint(getHeaders)},
	{path: "PUT E/headers", need: models.Manage, handle: ofEndpoint(putHeaders)},
	{path: "PATCH E/headers", need: models.Manage, handle: ofEndpoint(patchHeaders)},
	{path: "GET E/secret", need: models.Manage, handle: ofEndpoint(getSecret)},
	{path: "POST E/secret/rotate", need: models.Manage, handle: ofEndpoint(rotateSecret), names: rotationNames},
	{path: "POST E/recover", need: models.Manage, handle: ofEndpoint(recoverEndpoint)},
	{path: "POST E/send-example", need: models.Manage, handle: ofEndpoint(sendExample)},
	{path: "GET E/stats", need: models.Read, handle: ofEndpoint(getStats), parameters: "since until"},

	{path: "GET A/msg", need: models.Read, handle: inApplication(listMessages), parameters: selected},
	{path: "POST A/msg", need: models.Publish, handle: createMessage, parameters: "with_content", names: messageNames, noReplay: true, traced: true},
	{path: "GET M", need: models.Read, handle: ofMessage(getMessage), parameters: "with_content"},
	{path: "DELETE M/content", need: models.Manage, handle: ofMessage(eraseMessage)},

	{path: "GET A/attempt/endpoint/{endpoint}", need: models.Read, handle: ofEndpoint(listAttemptsOfEndpoint), parameters: ofAttempts},
	{path: "GET A/attempt/msg/{msg}", need: models.Read, handle: ofMessage(listAttemptsOfMessage), parameters: ofAttempts + "endpoint_id"},
	{path: "GET M/attempt/{attempt}", need: models.Read, handle: ofMessage(getAttempt), parameters: "expanded_statuses"},
	{path: "DELETE M/attempt/{attempt}/content", need: models.Manage, handle: ofMessage(eraseAttempt)},
	{path: "GET E/msg", need: models.Read, handle: ofEndpoint(listMessagesOfEndpoint), parameters: selected + "status expanded_statuses"},
	{path: "GET M/endpoint", need: models.Read, handle: ofMessage(listEndpointsOfMessage), parameters: paged},
	{path: "POST M/endpoint/{endpoint}/resend", need: models.Manage, handle: ofMessage(resend)},

	{path: "GET /event-type", handle: listEventTypes, parameters: sorted + "include_archived with_content"},
	{path: "POST /event-type", need: models.Administer, handle: createEventType, names: typeNames},
	{path: "GET /event-type/{name}", handle: getEventType},
	{path: "PUT /event-type/{name}", need: models.Administer, handle: putEventType, names: typeNames},
	{path: "PATCH /event-type/{name}", need: models.Administer, handle: patchEventType, names: typeNames},
	{path: "DELETE /event-type/{name}", need: models.Administer, handle: deleteEventType, parameters: "expunge"},

	{path: "POST /auth/app-portal-access/{app}", need: models.Manage, handle: grantAccess, names: accessNames},
	{path: "POST /auth/logout", handle: logOut, noReplay: true},

	// Older SDKs have these.
	{path: "POST /auth/dashboard-access/{app}", need: models.Manage, handle: grantAccess, names: accessNames},
	{path: "GET M/attempt", need: models.Read, handle: ofMessage(listAttemptsOfMessage), parameters: ofAttempts + "endpoint_id"},
	{path: "GET M/endpoint/{endpoint}/attempt", need: models.Read, handle: ofMessage(listAttemptsOfMessage), parameters: ofAttempts},
}

func registerHealth(mux *httpx.Mux, config Config) {
	mux.HandleFunc("GET /api/v1/health/ping", func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusNoContent) })
	mux.HandleFunc("GET /api/v1/health", func(w http.ResponseWriter, r *http.Request) {
		if err := config.Store.Ready(r.Context()); err != nil {
			WriteError(w, r, config.Log, models.Errorf(models.Unavailable, "the database cannot be written"))
			return
		}
		w.WriteHeader(http.StatusNoContent)
	})
}

// roots are the prefixes of all paths that the SDKs use, including those of Svix's cloud service.
var roots = []string{
	"/api/v1/app", "/api/v1/event-type", "/api/v1/auth", "/api/v1/health",
	"/api/v1/background-task", "/api/v1/connector", "/api/v1/environment", "/api/v1/operational-webhook",
	"/api/v1/stats", "/api/v1/stream", "/ingest/api",
}

// Serves reports whether a path belongs to this API.
func Serves(path string) bool {
	return slices.ContainsFunc(roots, func(root string) bool {
		_, found := httpx.CutPath(path, root)
		return found
	})
}

// registerCatchAll adds the catch-all routes. They handle CORS preflights, route again without a trailing slash, and reject
// anything else.
func registerCatchAll(mux *httpx.Mux) {
	rest := func(w http.ResponseWriter, r *http.Request) {
		allowCORS(w)
		if r.Method == http.MethodOptions {
			w.Header().Set("Access-Control-Allow-Methods", "GET, POST, PUT, PATCH, DELETE")
			w.Header().Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
			w.Header().Set("Access-Control-Max-Age", "600")
			w.WriteHeader(http.StatusNoContent)
			return
		}
		if strings.HasSuffix(r.URL.EscapedPath(), "/") {
			trimmed := r.Clone(r.Context())
			trimmed.URL.Path = strings.TrimSuffix(r.URL.Path, "/")
			trimmed.URL.RawPath = strings.TrimSuffix(r.URL.RawPath, "/")
			mux.ServeHTTP(w, trimmed)
			return
		}
		status := http.StatusNotFound // not 501, which the SDKs would retry
		if allowed := mux.Methods(r); len(allowed) > 0 {
			w.Header().Set("Allow", strings.Join(allowed, ", "))
			status = http.StatusMethodNotAllowed
		}
		detail := "the operation " + r.Method + " " + r.URL.Path + " is not supported"
		httpx.WriteJSON(w, status, "application/json", plainError{Code: "not_implemented", Detail: detail})
	}
	for _, root := range roots {
		mux.HandleFunc(root, rest)
		mux.HandleFunc(root+"/", rest)
	}
}
