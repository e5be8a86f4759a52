package filter

import (
	"encoding/json"
	"fmt"
	"math/big"
	"strings"
	"testing"

	"pgregory.net/rapid"
)

const order = `{"amount":120.50,"plan":"pro","paid":true,"coupon":null,"id":9007199254740993,"zip":"01234","name":"Zo\u00eb",` +
	`"tags":["new","eu"],"none":[],"customer":{"email":"a@example.com"},"items":[{"sku":"a","n":1},{"sku":"b","n":5}],"a.b":1}`

func TestPassesAndExplain(t *testing.T) {
	for data, unmet := range map[string]string{
		`{"plan":"pro","amount":{"$gte":100}}`:                                        "",
		`{"amount":120.5}`:                                                            "",
		`{"amount":1.205e2}`:                                                          "",
		`{"amount":{"$gt":120.49,"$lt":120.51,"$lte":120.5}}`:                         "",
		`{"name":"Zoë","paid":true,"coupon":null,"a.b":1}`:                            "",
		`{"id":9007199254740993}`:                                                     "",
		`{"id":{"$gt":9007199254740992}}`:                                             "",
		`{"tags":"eu","items":{"sku":"b","n":{"$gte":5}}}`:                            "",
		`{"tags":{"$in":["x","new"],"$nin":["us"],"$neq":"us"}}`:                      "",
		`{"coupon":{"$exist":true},"none":{"$exist":true},"refund":{"$exist":false}}`: "",
		`{"refund":{"$neq":1}}`:                                                       "",
		`{"customer":{"email":{"$startsWith":"a@","$ENDSWITH":".com"}}}`:              "",
		`{"zip":{"$gte":"01000","$lt":"02"}}`:                                         "",
		`{"$or":[{"plan":"free"},{"$and":[{"paid":true},{"$not":{"tags":"us"}}]}]}`:   "",
		`{"plan":{"$or":["free","pro"]}}`:                                             "",

		`{"plan":"pro","amount":{"$gte":200}}`:   "data.amount must be at least 200, and it is 120.50",
		`{"amount":{"$gt":120.5}}`:               "data.amount must be more than 120.5, and it is 120.50",
		`{"amount":{"$lt":120.5}}`:               "data.amount must be less than 120.5, and it is 120.50",
		`{"amount":{"$lte":-1}}`:                 "data.amount must be at most -1, and it is 120.50",
		`{"id":9007199254740992}`:                "data.id must be 9007199254740992, and it is 9007199254740993",
		`{"amount":"120.50"}`:                    `data.amount must be "120.50", and it is 120.50`,
		`{"zip":{"$gt":0}}`:                      `data.zip must be more than 0, and it is "01234"`,
		`{"plan":"PRO"}`:                         `data.plan must be "PRO", and it is "pro"`,
		`{"items":{"0":{"n":1}}}`:                "data.items.0.n must be 1, and it is missing (a filter nests names in place of dots, and takes no position in an array)",
		`{"refund":null}`:                        "data.refund must be null, and it is missing",
		`{"tags":{"$neq":"eu"}}`:                 `data.tags must not be "eu", and it is ["new","eu"]`,
		`{"tags":{"$nin":["eu"]}}`:               `data.tags must not be one of ["eu"], and it is ["new","eu"]`,
		`{"items":{"sku":{"$in":["c"]}}}`:        `data.items.sku must be one of ["c"], and it is ["a","b"]`,
		`{"plan":{"name":{"$exist":true}}}`:      "data.plan.name must exist, and it is missing",
		`{"coupon":{"$exist":false}}`:            "data.coupon must not exist, and it is null",
		`{"plan":{"$startsWith":"pros"}}`:        `data.plan must start with "pros", and it is "pro"`,
		`{"plan":{"$endsWith":"pr"}}`:            `data.plan must end with "pr", and it is "pro"`,
		`{"plan":{"$not":{"$in":["pro"]}}}`:      `data.plan must not match {"$in":["pro"]}, and it is "pro"`,
		`{"$or":[{"paid":false},{"tags":"us"}]}`: `no alternative of $or holds (data.paid must be false, and it is true; data.tags must be "us", and it is ["new","eu"])`,
	} {
		f, err := Parse(`{"type":{"$startsWith":"order."},"data":` + data + "}")
		if err != nil {
			t.Errorf("%s: %v", data, err)
			continue
		}
		event := NewEvent("order.paid", []byte(order))
		if got := f.Explain(event); got != unmet || f.Passes(event) != (unmet == "") {
			t.Errorf("%s: got %q, want %q", data, got, unmet)
		}
		if f.Passes(NewEvent("refund.made", []byte(order))) {
			t.Errorf("%s: the type is passed over", data)
		}
	}
}

func nested(depth int) string {
	return `{"data":` + strings.Repeat(`{"a":`, depth-1) + "1" + strings.Repeat("}", depth)
}

func listOf(n int) string { return `{"data":{"a":{"$in":[1` + strings.Repeat(",1", n-1) + "]}}}" }

func sized(n int) string { return `{"type":"` + strings.Repeat("x", n-len(`{"type":""}`)) + `"}` }

func TestParseSaysWhere(t *testing.T) {
	for text, want := range map[string]string{
		`{"data":{"n":{"$regex":"a"}}}`:                      "at data.n.$regex, there is no such operator",
		`{"$or":[{"type":"a"},{"data":{"n":{"$gt":true}}}]}`: "at $or[1].data.n.$gt, give a number or a string",
		`{"amount":1}`:                           "at amount, an event has only type and data",
		`{"data.amount":1}`:                      "nest the names",
		`{"type":{"a":1}}`:                       "at type.a, the type is a string",
		`{"data":1}`:                             "at data, name what to compare",
		`{"$eq":1}`:                              "at $eq, name what to compare",
		`{"data":{"n":{}}}`:                      "at data.n, the object is empty",
		`{"data":{"n":[1,2]}}`:                   "at data.n, give one value",
		`{"data":{"n":{"$in":1}}}`:               "at data.n.$in, give a list",
		`{"data":{"n":{"$in":[{}]}}}`:            "at data.n.$in, a value must be",
		`{"data":{"n":{"$exist":1}}}`:            "give true or false",
		`{"data":{"n":{"$endsWith":1}}}`:         "give a string",
		`{"$and":[]}`:                            "at $and, give a list of one or more patterns",
		`{"data":{"n":1e999999999999999999999}}`: "exponent is too large",
		`{“type”: “a”}`:                          "use straight quotes",
		`["a"]`:                                  "write a JSON object",
		"{\n\"type\": a}":                        "on line 2",
		"{\"type\":\"\xff\"}":                    "UTF-8",
		nested(MaxDepth + 1):                     "too deep",
		listOf(MaxValues + 1):                    "too many values",
		sized(MaxBytes + 1):                      "8 KiB",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.60s: got %v, want %q", text, err, want)
		}
	}
	for _, text := range []string{nested(MaxDepth), listOf(MaxValues), " \r\n" + sized(MaxBytes), "\ufeff" + nested(2)} {
		if f, err := Parse(text); err != nil || f == nil {
			t.Errorf("%.60s is within the limits: %v", text, err)
		}
	}
	for _, none := range []string{"", " ", "null", "{ }"} {
		if f, err := Parse(none); f != nil || err != nil {
			t.Errorf("%q is no filter: %v", none, err)
		}
	}
}

func TestNumbersCompareAsFractionsDo(t *testing.T) {
	spelled := rapid.StringMatching(`-?(0|[19][019]{0,20})(\.[019]{1,20})?([eE][-+]?[012]{1,2})?`)
	rapid.Check(t, func(t *rapid.T) {
		texts := rapid.SliceOfN(spelled, 12, 12).Draw(t, "numbers")
		for _, a := range texts {
			for _, b := range texts {
				x, _ := new(big.Rat).SetString(a)
				y, _ := new(big.Rat).SetString(b)
				if got := compareNumbers(parseNumber(a), parseNumber(b)); got != x.Cmp(y) {
					t.Fatalf("%s against %s gives %d", a, b, got)
				}
			}
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(`{"data":{"amount":{"$gte":100},"tags":{"$in":["eu",null]}}}`, order)
	f.Add(`{"$or":[{"type":{"$endsWith":"d"}},{"data":{"$not":{"items":{"n":{"$lt":1e-3}}}}}]}`, `{"items":[[],{"n":-1e99999999999999999999}]}`)
	f.Add(nested(MaxDepth), `{"a":{"a":[{"a":1}]}}`)
	f.Fuzz(func(t *testing.T, text, data string) {
		parsed, err := Parse(text)
		if err != nil || parsed == nil {
			return
		}
		if again, err := Parse(parsed.String()); err != nil || again.String() != parsed.String() {
			t.Fatalf("what is stored does not read back: %v", err)
		}
		if !json.Valid([]byte(data)) {
			return
		}
		event := NewEvent("order.paid", []byte(data))
		passes := parsed.Passes(event)
		if passes != (parsed.Explain(event) == "") {
			t.Fatal("the explanation and the verdict differ")
		}
		if opposite, err := Parse(fmt.Sprintf(`{"$not":%s}`, parsed)); err == nil && opposite.Passes(event) == passes {
			t.Fatal("$not gives the same verdict")
		}
	})
}
