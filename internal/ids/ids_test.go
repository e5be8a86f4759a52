package ids

import (
	"strings"
	"testing"

	"github.com/google/uuid"
	"pgregory.net/rapid"
)

func TestRefRoundTrips(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		ref := Ref{Row: rapid.Int64Range(0, 1<<48-1).Draw(t, "row"), Nonce: rapid.Int64Min(0).Draw(t, "nonce")}
		if got, ok := Parse("evt_", strings.ToUpper(ref.Text("evt_"))); !ok || got != ref {
			t.Errorf("Parse(%s) = %v, %t", ref.Text("evt_"), got, ok)
		}
		if _, ok := Parse("dlv_", ref.Text("evt_")); ok {
			t.Error("an event's id was taken for a delivery's")
		}
		u := uuid.MustParse(ref.UUID())
		if got, ok := ParseUUID(ref.UUID()); !ok || got != ref || u.Version() != 4 || u.Variant() != uuid.RFC4122 {
			t.Errorf("ParseUUID(%s) = %v, %t", u, got, ok)
		}
	})
}

// Receivers and tickets keep these ids, so their encoding can never change.
func TestEncodingIsFixed(t *testing.T) {
	ref := Ref{Row: 42, Nonce: 0x0123456789abcdef}
	if got := ref.Text("evt_") + " " + ref.UUID(); got != "evt_04hmasw9nf6yy34kmyvsnhr 01234567-89ab-40cd-80ef-0c93a7b79ac7" {
		t.Errorf("got %s", got)
	}
}
