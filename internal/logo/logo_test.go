package logo

import (
	"bytes"
	"encoding/base64"
	"image"
	"image/gif"
	"image/jpeg"
	"image/png"
	"net/url"
	"strings"
	"testing"

	"github.com/sealpost/sealpost/internal/textenc/texttest"
)

const (
	svgStart = `<svg xmlns="http://www.w3.org/2000/svg" `
	plainSVG = svgStart + `width="100%"><title>Café</title><rect fill="#0b7a75"/></svg>`
	tinyWebP = "UklGRjgAAABXRUJQVlA4ICwAAACQAQCdASoEAAQAAgA0JaACdLoAA5gA/u8pR8TxdvIb/6MP/xpH/GkfDmAAAA=="
)

func dataURL(content string) string {
	return "data:image/png;base64," + base64.StdEncoding.EncodeToString([]byte(content))
}

func encodedImage(t *testing.T, format string, width int) string {
	t.Helper()
	var file bytes.Buffer
	var err error
	picture := image.NewGray(image.Rect(0, 0, width, 8))
	switch format {
	case "png":
		err = png.Encode(&file, picture)
	case "jpeg":
		err = jpeg.Encode(&file, picture, nil)
	case "gif":
		err = gif.Encode(&file, picture, nil)
	}
	if err != nil {
		t.Fatal(err)
	}
	return file.String()
}

func TestContentDecidesTheType(t *testing.T) {
	picture := encodedImage(t, "png", 8)
	encoded := base64.RawURLEncoding.EncodeToString([]byte(picture))
	cases := map[string]string{
		dataURL(picture):                                                        "image/png",
		dataURL(encodedImage(t, "jpeg", 8)):                                     "image/jpeg",
		dataURL(encodedImage(t, "gif", 8)):                                      "image/gif",
		"data:text/html;base64," + tinyWebP:                                     "image/webp",
		" DATA:IMAGE/PNG;BASE64," + encoded[:20] + "\r\n" + encoded[20:] + "\n": "image/png",
		dataURL(picture + strings.Repeat("\x00", MaxBytes-len(picture))):        "image/png",
		"data:image/svg+xml;utf8," + plainSVG:                                   "image/svg+xml",
		"data:image/svg+xml," + url.PathEscape(plainSVG):                        "image/svg+xml",
		dataURL(`<?xml version="1.0" encoding="iso-8859-1"?>` + svgStart + "><title>Caf\xe9</title></svg>"):           "image/svg+xml",
		dataURL(`<!DOCTYPE svg [<!ENTITY ns "http://www.w3.org/2000/svg">]><svg xmlns="&ns;"><foreignObject/></svg>`): "image/svg+xml",
	}
	for _, saved := range texttest.Saved(plainSVG) {
		cases[dataURL(saved)] = "image/svg+xml"
	}
	for given, want := range cases {
		got, err := Parse(given)
		if err != nil || got.Type != want {
			t.Errorf("%.80q is %q, %v; want %s", given, got.Type, err, want)
		}
		if again, err := Parse(got.DataURL()); err != nil || !bytes.Equal(again.Bytes, got.Bytes) {
			t.Errorf("%.80q does not come back: %v", given, err)
		}
	}
}

func TestErrorsNameTheCause(t *testing.T) {
	picture := encodedImage(t, "png", 8)
	for given, want := range map[string]string{
		"https://example.com/logo.png":                                     "data: URL",
		"data:image/png;base64,!!!":                                        "base64",
		"data:,":                                                           "PNG, JPEG",
		dataURL("just words"):                                              "PNG, JPEG",
		dataURL("<html><script>1</script></html>"):                         "PNG, JPEG",
		dataURL(picture[:len(picture)-20]):                                 "cut short",
		dataURL("GIF89a\x01\x00\x01\x00<script>1</script>"):                "damaged",
		dataURL(svgStart + "><g>"):                                         "cut short",
		dataURL(encodedImage(t, "png", maxSide+1)):                         "4096 pixels",
		dataURL("<svg/>"):                                                  "xmlns",
		dataURL(picture + strings.Repeat("\x00", MaxBytes-len(picture)+1)): "256 KiB",
		dataURL(svgStart + "><g><script>1</script></g></svg>"):             "without scripts",
		dataURL(svgStart + `onload="1"/>`):                                 "without scripts",
		dataURL(svgStart + `><a href=" JavaScript:1"/></svg>`):             "without scripts",
	} {
		if _, err := Parse(given); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.80q: got %v, want %q", given, err, want)
		}
	}
}
