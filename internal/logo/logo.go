// Package logo reads a platform's logo from a data: URL, and makes sure that it is an image.
package logo

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"image"
	_ "image/gif" // the formats that image.Decode may find
	_ "image/jpeg"
	_ "image/png"
	"net/url"
	"strings"

	_ "golang.org/x/image/webp"
)

const (
	// MaxBytes limits the size of the image file.
	MaxBytes = 256 << 10
	// maxSide bounds the memory that checking an image takes.
	maxSide = 4096
)

var (
	ErrTooLarge  = fmt.Errorf("use an image of %d KiB or less", MaxBytes>>10)
	errNoDataURL = errors.New("give the image as a data: URL, like data:image/png;base64,iVBORw0…")
	errNoImage   = errors.New("use a PNG, JPEG, GIF, WebP or SVG image")
	errDamaged   = errors.New("the image is damaged or cut short; export it again")
)

type Image struct {
	Type  string `json:"type"`
	Bytes []byte `json:"bytes"`
}

// DataURL returns the image as a data: URL, or "" for no image.
func (i Image) DataURL() string {
	if len(i.Bytes) == 0 {
		return ""
	}
	return "data:" + i.Type + ";base64," + base64.StdEncoding.EncodeToString(i.Bytes)
}

// Parse reads a data: URL. The content decides the media type, whatever the URL claims.
func Parse(dataURL string) (Image, error) {
	content, err := contentOf(strings.TrimSpace(dataURL))
	if err != nil {
		return Image{}, err
	}
	if len(content) > MaxBytes {
		return Image{}, ErrTooLarge
	}
	mediaType, err := check(content)
	if err != nil {
		return Image{}, err
	}
	return Image{Type: mediaType, Bytes: content}, nil
}

// base64Normalizer drops white space and padding, and converts the URL-safe alphabet to the standard one.
var base64Normalizer = strings.NewReplacer(" ", "", "\t", "", "\r", "", "\n", "", "=", "", "-", "+", "_", "/")

func contentOf(dataURL string) ([]byte, error) {
	head, payload, found := strings.Cut(dataURL, ",")
	head = strings.ToLower(head)
	if !found || !strings.HasPrefix(head, "data:") {
		return nil, errNoDataURL
	}
	// Unescaping fails for an SVG that was pasted unescaped and has a literal %, as in width="100%".
	if unescaped, err := url.PathUnescape(payload); err == nil {
		payload = unescaped
	}
	if !strings.HasSuffix(head, "base64") {
		return []byte(payload), nil
	}
	content, err := base64.RawStdEncoding.DecodeString(base64Normalizer.Replace(payload))
	if err != nil {
		return nil, errors.New("the base64 in the data: URL is damaged")
	}
	return content, nil
}

func check(content []byte) (mediaType string, err error) {
	size, format, err := image.DecodeConfig(bytes.NewReader(content))
	switch {
	case errors.Is(err, image.ErrFormat):
		return "image/svg+xml", checkSVG(content)
	case err != nil:
		return "", errDamaged
	case max(size.Width, size.Height) > maxSide:
		return "", fmt.Errorf("use an image of at most %d pixels each way", maxSide)
	}
	if _, _, err := image.Decode(bytes.NewReader(content)); err != nil {
		return "", errDamaged
	}
	return "image/" + format, nil
}
