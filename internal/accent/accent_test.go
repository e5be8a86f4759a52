package accent

import (
	"math"
	"regexp"
	"testing"

	"github.com/sealpost/sealpost/static"
)

func TestParse(t *testing.T) {
	for typed, want := range map[string]string{
		"#0b7a75": "#0b7a75", "\t#0B7A75\r\n": "#0b7a75", "0b7a75": "#0b7a75", "#F80": "#ff8800",
		"": "", "red": "", "bad": "", "#12345": "", "#0b7a75ff": "", "#ggg": "", "#é1": "", "#000;}body{": "",
	} {
		got, err := Parse(typed)
		if (err != nil) != (want == "") || err == nil && got.String() != want {
			t.Errorf("%q is %s, %v; want %q", typed, got, err, want)
		}
	}
}

func TestContrast(t *testing.T) {
	for grey, want := range map[uint8]float64{0: 21, 0x76: 4.54, 0x77: 4.48, 255: 1} {
		if got := Contrast(Colour{grey, grey, grey}, white); math.Abs(got-want) > 0.01 {
			t.Errorf("grey %d on white has %.2f, want %.2f", grey, got, want)
		}
	}
}

// variable reads a colour of the style sheet, for light and for dark.
func variable(t *testing.T, name string) (pair [2]Colour) {
	t.Helper()
	sheet, err := static.FS.ReadFile("base.css")
	if err != nil {
		t.Fatal(err)
	}
	match := regexp.MustCompile(`--` + name + `: light-dark\((#\w+), (#\w+)\)`).FindStringSubmatch(string(sheet))
	for i := range pair {
		if pair[i], err = Parse(match[i+1]); err != nil {
			t.Fatal(err)
		}
	}
	return pair
}

func TestTextIsReadableOnAnyAccent(t *testing.T) {
	var backgrounds, inks [][2]Colour
	for _, name := range []string{"bg", "panel", "sunken", "line", "good-bg", "bad-bg", "warn-bg"} {
		backgrounds = append(backgrounds, variable(t, name))
	}
	for _, name := range []string{"text", "muted", "good", "bad", "warn"} {
		inks = append(inks, variable(t, name))
	}
	const levels, step = 18, 15 // 0 to 255 in each channel
	for n := range levels * levels * levels {
		brand := Colour{uint8(n % levels * step), uint8(n / levels % levels * step), uint8(n / levels / levels * step)}
		p := PaletteOf(brand)
		pairs := [][2]Colour{{p.OnFill, p.Fill}, {p.OnFill, p.Hover}}
		for i, shades := range []Shades{p.Light, p.Dark} {
			pairs = append(pairs, [2]Colour{shades.Text, shades.Tint})
			for _, background := range backgrounds {
				pairs = append(pairs, [2]Colour{shades.Text, background[i]})
			}
			for _, text := range inks {
				pairs = append(pairs, [2]Colour{text[i], shades.Tint})
			}
		}
		for _, pair := range pairs {
			if got := Contrast(pair[0], pair[1]); got < 4.5 {
				t.Fatalf("with the accent %s, %s on %s has a contrast of %.2f", brand, pair[0], pair[1], got)
			}
		}
	}
}

func TestReadableAccentStaysAsItIs(t *testing.T) {
	navy, lemon := Colour{0x10, 0x30, 0x80}, Colour{0xff, 0xf0, 0x40}
	if got := PaletteOf(navy).Light.Text; got != navy {
		t.Errorf("navy on a light page became %s", got)
	}
	if got := PaletteOf(lemon).Dark.Text; got != lemon {
		t.Errorf("lemon on a dark page became %s", got)
	}
}
