package filter

import (
	"cmp"
	"strconv"
	"strings"
)

// number is a JSON number, exactly: sign × 0.digits × 10^exponent. Comparing two costs no more than
// reading the shorter, whereas math/big would expand 1e999999999.
type number struct {
	sign     int
	exponent int64
	// digits has no zero at either end.
	digits string
}

// maxExponent is beyond every exponent that a filter may have, so a larger one in an event can be cut to it.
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
		exponent, _ := strconv.ParseInt(text[e+1:], 10, 64) // out of range, it is the nearest that fits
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
