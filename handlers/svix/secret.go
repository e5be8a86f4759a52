package svix

import (
	"net/http"

	"github.com/sealpost/sealpost/models"
)

type secret struct {
	Key string `json:"key"`
}

func getSecret(c *call, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	key, err := t.ReadSecret(c.ctx, w.UID)
	return answer(http.StatusOK, secret{key}, err)
}

type rotationInput struct {
	Key                *string `json:"key"`
	GracePeriodSeconds *int    `json:"gracePeriodSeconds"`
}

var rotationNames = map[string]string{"secret": "key", "overlap_seconds": "gracePeriodSeconds"}

func rotateSecret(c *call, t *models.Tenant, w models.Webhook) (models.Answer, error) {
	in, err := decode[rotationInput](c)
	if err != nil {
		return failure(err)
	}
	key, err := secretOf("key", in.Key)
	if err != nil {
		return failure(err)
	}
	_, _, err = t.RotateSecret(c.ctx, w.UID, models.RotateInput{Secret: key, OverlapSeconds: in.GracePeriodSeconds})
	return noContent(err)
}
