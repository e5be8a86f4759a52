package api_test

import (
	"fmt"
	"slices"
	"sync"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// Requests that arrive together share a transaction, and on PostgreSQL their look-ups too.
func TestRequestsThatArriveTogetherKeepTheirOwnKeysAndAccounts(t *testing.T) {
	s, _, _ := setUp(t)
	const accounts, names, copies = 4, 10, 4
	var group sync.WaitGroup
	for a := range accounts {
		own := s.API.Account(fmt.Sprint("a", a))
		own = own.As(own.Post("/keys", `{"name":"p","role":"publisher"}`).Text("key"))
		publish := func(api API, body string, statuses ...int) {
			group.Go(func() {
				if r, err := api.Try("POST", "/events", body); err != nil || !slices.Contains(statuses, r.Status) {
					t.Errorf("%s: %v %d %s", body, err, r.Status, r.Body)
				}
			})
		}
		for n := range names * copies {
			publish(own.With("Idempotency-Key", fmt.Sprint("name", n/copies)), `{"type":"keyed","data":{}}`, 202)
			publish(own, fmt.Sprintf(`{"type":"named","data":{},"uid":"name%d"}`, n/copies), 202, 409)
			publish(own.In(fmt.Sprint("a", (a+1)%accounts)), `{"type":"foreign","data":{}}`, 404)
			publish(own.As(fmt.Sprint("wrong", n)), `{"type":"unknown","data":{}}`, 401)
		}
	}
	group.Wait()
	for a := range accounts {
		for _, eventType := range []string{"keyed", "named"} {
			s.API.In(fmt.Sprint("a", a)).Get("/events?type="+eventType).Has("data.#", fmt.Sprint(names))
		}
	}
}
