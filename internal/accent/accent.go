// Package accent turns one brand colour into the colours that pages need, so that text stays readable
// whatever that colour is. Contrast is measured as WCAG 2 defines it.
package accent

import (
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"strings"
)

// Colour is red, green and blue in sRGB.
type Colour [3]uint8

var (
	black = Colour{0, 0, 0}
	white = Colour{255, 255, 255}
)

// Parse reads #rrggbb or #rgb, in any letter case. The longer form may lack its #.
func Parse(text string) (Colour, error) {
	digits, hasHash := strings.CutPrefix(strings.TrimSpace(text), "#")
	if hasHash && len(digits) == 3 {
		digits = string([]byte{digits[0], digits[0], digits[1], digits[1], digits[2], digits[2]})
	}
	channels, err := hex.DecodeString(digits)
	if err != nil || len(channels) != len(Colour{}) {
		return Colour{}, errors.New("enter a colour as #rrggbb, like #0b7a75")
	}
	return Colour(channels), nil
}

func (c Colour) String() string { return "#" + hex.EncodeToString(c[:]) }

func (c Colour) luminance() (sum float64) {
	for i, weight := range [3]float64{0.2126, 0.7152, 0.0722} {
		level := float64(c[i]) / 255
		if level <= 0.04045 {
			sum += weight * level / 12.92
		} else {
			sum += weight * math.Pow((level+0.055)/1.055, 2.4)
		}
	}
	return sum
}

// Contrast is from 1, for equal colours, to 21.
func Contrast(a, b Colour) float64 {
	darker := min(a.luminance(), b.luminance())
	lighter := max(a.luminance(), b.luminance())
	return (lighter + 0.05) / (darker + 0.05)
}

// blend mixes c with other; percent is the share of other.
func (c Colour) blend(other Colour, percent int) (mixed Colour) {
	for i := range c {
		mixed[i] = uint8((int(c[i])*(100-percent) + int(other[i])*percent) / 100)
	}
	return mixed
}

// Shades are the colours for a light or a dark page.
type Shades struct {
	// Text is for links, and Tint for the background of what is selected.
	Text, Tint Colour
}

// Palette is the set of colours derived from a brand colour.
type Palette struct {
	// Fill is the brand colour itself, for buttons. OnFill is their text colour, and Hover their fill on hover.
	Fill, OnFill, Hover Colour
	Light, Dark         Shades
}

// scheme describes a page's colours, as static/base.css has them.
type scheme struct {
	panel Colour
	// worstBackground is the background that has the least contrast with text.
	worstBackground, text Colour
	tintPercent           int
}

var (
	light = scheme{panel: white, worstBackground: Colour{0xe4, 0xe6, 0xeb}, text: black, tintPercent: 9}
	dark  = scheme{panel: Colour{0x19, 0x1b, 0x22}, worstBackground: Colour{0x2d, 0x31, 0x3b}, text: white, tintPercent: 10}
)

const (
	// minContrast is a little above the 4.5 that WCAG requires for text.
	minContrast  = 4.6
	hoverPercent = 12
)

func PaletteOf(brand Colour) Palette {
	p := Palette{Fill: brand, Light: light.shadesOf(brand), Dark: dark.shadesOf(brand)}
	if Contrast(brand, white) >= minContrast {
		p.OnFill = white
		p.Hover = brand.blend(black, hoverPercent)
	} else {
		p.OnFill = black
		p.Hover = brand.blend(white, hoverPercent)
	}
	return p
}

// shadesOf darkens or lightens the brand colour just enough to reach minContrast.
func (s scheme) shadesOf(brand Colour) Shades {
	shades := Shades{Tint: s.panel.blend(brand, s.tintPercent)}
	for percent := range 101 {
		shades.Text = brand.blend(s.text, percent)
		if min(Contrast(shades.Text, s.worstBackground), Contrast(shades.Text, shades.Tint)) >= minContrast {
			break
		}
	}
	return shades
}

// CSS returns a rule that sets the palette's variables.
func (p Palette) CSS(selector string) string {
	const rule = `%s {
  --accent: light-dark(%s, %s);
  --accent-bg: light-dark(%s, %s);
  --accent-fill: %s;
  --accent-hover: %s;
  --on-accent: %s;
}
`
	return fmt.Sprintf(rule, selector, p.Light.Text, p.Dark.Text, p.Light.Tint, p.Dark.Tint, p.Fill, p.Hover, p.OnFill)
}
