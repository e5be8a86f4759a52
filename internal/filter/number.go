package filter

import (
	"cmp"
	"strconv"
	"strings"
)

// number is an exact JSON number: sign × 0.digits × 10^exponent. math/big is not used because it would expand 1e999999999.
type number struct {
	sign     int
	exponent int64
	// digits has no zero at either end.
	digits string
}

// maxExponent exceeds every exponent allowed in a filter, so a larger one in an event can be clamped to it.
const (
	maxExponent       = 1 << 60
	maxFilterExponent = 1_000_000
)

func parseNumber(text string) number {
	n := number{sign: 1}
	if rest, negative := strings.CutPrefix(text, "-"); negative {
		n.sign = -1
		text = rest
	}
	if e := strings.IndexAny(text, "eE"); e >= 0 {
		exponent, _ := strconv.ParseInt(text[e+1:], 10, 64) // when out of range, ParseInt returns the nearest value
		n.exponent = min(max(exponent, -maxExponent), maxExponent)
		text = text[:e]
	}
	whole, fraction, _ := strings.Cut(text, ".")
	significant := strings.TrimLeft(whole+fraction, "0")
	n.exponent += int64(len(significant) - len(fraction))
	n.digits = strings.TrimRight(significant, "0")
	if n.digits == "" {
		return number{}
	}
	return n
}

func compareNumbers(a, b number) int {
	if a.sign != b.sign {
		return cmp.Compare(a.sign, b.sign)
	}
	if a.exponent != b.exponent {
		return a.sign * cmp.Compare(a.exponent, b.exponent)
	}
	return a.sign * strings.Compare(a.digits, b.digits)
}
