package certificates

import (
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/sealpost/sealpost/internal/formats"
)

func record(id int64, fingerprint string, names ...string) Certificate {
	return Certificate{ID: id, Fingerprint: fingerprint, FirstDomain: names[0], Domains: names}
}

func TestClosestMatch(t *testing.T) {
	candidates := []Certificate{
		record(1, "one", "a.example", "b.example"),
		record(2, "two", "b.example", "c.example"),
		record(3, "three", "*.d.example", "e.example"),
	}
	for _, c := range []struct {
		names, fingerprint, lineage string
		want                        int64
	}{
		{names: "a.example", want: 1},
		{names: "b.example", want: 2},
		{names: "c.example b.example", want: 2},
		{names: "a.example", fingerprint: "two", want: 2},
		{names: "c.example"},
		{names: "c.example", lineage: "b.example-0001", want: 2},
		{names: "e.example", lineage: "_.d.example", want: 3},
		{names: "f.example", lineage: "b.example"},
	} {
		fact := formats.Fact{Details: formats.Details{Domains: strings.Fields(c.names), Fingerprint: c.fingerprint, Lineage: c.lineage}}
		if got, found := ClosestMatch(candidates, fact); got.ID != c.want || found != (c.want != 0) {
			t.Errorf("%+v: record %d, %t", c, got.ID, found)
		}
	}
}

func TestLineageDomain(t *testing.T) {
	for _, lineage := range []string{"example.com", "Example.com-0002", "example.com_ecc", "*.example.com_rsa", "_.example.com"} {
		if got := LineageDomain(lineage); got != "example.com" {
			t.Errorf("%s: %s", lineage, got)
		}
	}
}

func TestARecordIsFoundByItsNamesInAnyOrderAndByNoOthers(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		name := rapid.StringMatching(`[a-z]{1,3}\.example`)
		names := rapid.SliceOfNDistinct(name, 2, 8, rapid.ID).Draw(t, "names")
		cut := rapid.IntRange(1, len(names)-1).Draw(t, "cut")
		candidates := []Certificate{record(1, "one", names[:cut]...), record(2, "two", names[cut:]...)}
		fact := formats.Fact{Details: formats.Details{Domains: rapid.Permutation(names[cut:]).Draw(t, "order")}}
		if got, _ := ClosestMatch(candidates, fact); got.ID != 2 {
			t.Fatalf("found record %d", got.ID)
		}
		if got, found := ClosestMatch(slices.Delete(candidates, 1, 2), fact); found {
			t.Fatalf("found %v, which shares no name", got.Domains)
		}
	})
}
