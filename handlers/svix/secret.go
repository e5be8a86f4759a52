package svix

import (
	"cmp"
	"net/http"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models"
)

type secret struct {
	Key string `json:"key"`
}

func getSecret(c *requestContext, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	key, err := t.ReadSecret(c.ctx, w.UID)
	return respond(http.StatusOK, secret{key}, err)
}

type rotationInput struct {
	Key                *string `json:"key"`
	GracePeriodSeconds *int    `json:"gracePeriodSeconds"`
}

var rotationNames = map[string]string{"secret": "key", "overlap_seconds": "gracePeriodSeconds"}

func rotateSecret(c *requestContext, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	in, err := decode[rotationInput](c)
	if err := cmp.Or(err, rejectEd25519("key", in.Key)); err != nil {
		return failure(err)
	}
	_, _, err = t.RotateSecret(c.ctx, w.UID, models.RotateInput{Secret: withPrefix(in.Key), OverlapSeconds: in.GracePeriodSeconds})
	return noContent(err)
}

const secretPrefix = "whsec_"

// withPrefix adds secretPrefix, which Svix lets callers omit.
func withPrefix(given *string) *string {
	if given == nil {
		return nil
	}
	return new(secretPrefix + strings.TrimPrefix(strings.TrimSpace(*given), secretPrefix))
}

func rejectEd25519(field string, given *string) error {
	if given == nil || !formats.IsPrivateKey(strings.TrimSpace(*given)) {
		return nil
	}
	return models.InvalidField(field, "ed25519 keys are not supported in this API; give a secret that starts with %s", secretPrefix)
}
