package svix

import (
	"net/http"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/models"
)

type accessInput struct {
	Application  *applicationInput `json:"application"`
	ReadOnly     bool              `json:"readOnly"`
	Capabilities []string          `json:"capabilities"`
	FeatureFlags []string          `json:"featureFlags"`
	Expiry       *int              `json:"expiry"`
	SessionID    string            `json:"sessionId"`
}

var accessNames = map[string]string{"feature_flags": "featureFlags", "visitor": "sessionId"}

// A visit is either read-only or has full access. ManageEndpoint implies the three capabilities that full access does not
// list.
var (
	readOnlyAccess = []string{"ViewBase"}
	fullAccess     = []string{"ViewBase", "ManageEndpoint", "CreateAttempts"}
	capabilities   = append([]string{"ViewEndpointSecret", "ManageEndpointSecret", "ManageTransformations"}, fullAccess...)
)

func containsAll(set, names []string) bool {
	return !slices.ContainsFunc(names, func(name string) bool { return !slices.Contains(set, name) })
}

// readOnly rejects any other set of capabilities, because the visit would get more or less access than was asked for.
func (in accessInput) readOnly() (bool, error) {
	given := in.Capabilities
	switch {
	case given == nil, containsAll(given, fullAccess) && containsAll(capabilities, given):
		return in.ReadOnly, nil
	case len(given) > 0 && containsAll(readOnlyAccess, given):
		return true, nil
	}
	return false, models.InvalidField("capabilities",
		"this set is not supported; give ViewBase alone for a read-only visit, or at least %s", strings.Join(fullAccess, ", "))
}

type access struct {
	URL   string `json:"url"`
	Token string `json:"token"`
}

func grantAccess(c *requestContext) (models.Answer, error) {
	in, err := decode[accessInput](c)
	if err != nil {
		return failure(err)
	}
	readOnly, err := in.readOnly()
	if err != nil {
		return failure(err)
	}
	t, err := c.openOrCreate(in.Application)
	if err != nil {
		return failure(err)
	}
	settings, err := c.Store.Settings(c.ctx)
	if err != nil {
		return failure(err)
	}
	// The SDKs cannot ask for an embeddable link, so make one whenever framing is allowed. It works in its own tab too.
	visit := models.PortalInput{ReadOnly: readOnly, Visitor: in.SessionID, Embed: len(settings.FrameAncestors) > 0}
	link, token, err := t.PortalLinkWithToken(c.ctx, models.TokenInput{PortalInput: visit, Seconds: in.Expiry, Features: in.FeatureFlags})
	return respond(http.StatusOK, access{URL: link.URL, Token: token}, err)
}

func logOut(c *requestContext) (models.Answer, error) {
	return noContent(c.Store.EndToken(c.ctx, c.caller))
}
