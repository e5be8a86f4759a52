package logo

import (
	"bytes"
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"strings"

	"golang.org/x/net/html/charset"

	"github.com/sealpost/sealpost/internal/textenc"
)

const svgNamespace = "http://www.w3.org/2000/svg"

// entity matches the declarations that some drawing programs put before the image.
var entity = regexp.MustCompile(`<!ENTITY\s+([\w.-]+)\s+"([^"<&]{0,200})"`)

// checkSVG rejects a file that a browser would not render, or that obviously has a script. It is not the security boundary:
// a logo is only ever shown in an img element, or served in a sandbox.
func checkSVG(content []byte) error {
	decoder := newDecoder(content)
	started := false
	for {
		token, err := decoder.Token()
		switch {
		case err != nil && !started:
			return errNoImage
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return errDamaged
		}
		switch element, ok := token.(xml.StartElement); {
		case !ok:
			continue
		case !started && element.Name.Local != "svg":
			return errNoImage
		case !started && element.Name.Space != svgNamespace:
			return errors.New(`add xmlns="` + svgNamespace + `" to the svg element, or browsers will not draw it`)
		case hasScript(element):
			return errors.New("use an SVG without scripts or event handlers")
		}
		started = true
	}
}

func newDecoder(content []byte) *xml.Decoder {
	text := textenc.Decode(content)
	decoder := xml.NewDecoder(bytes.NewReader(text))
	decoder.CharsetReader = func(label string, input io.Reader) (io.Reader, error) {
		if strings.HasPrefix(strings.ToLower(label), "utf-16") { // decoded already
			return input, nil
		}
		return charset.NewReaderLabel(label, input)
	}
	decoder.Entity = map[string]string{}
	for _, match := range entity.FindAllSubmatch(text, -1) {
		decoder.Entity[string(match[1])] = string(match[2])
	}
	return decoder
}

func hasScript(element xml.StartElement) bool {
	for _, attribute := range element.Attr {
		handler := attribute.Name.Space == "" && strings.HasPrefix(strings.ToLower(attribute.Name.Local), "on")
		link := strings.HasPrefix(strings.ToLower(strings.TrimSpace(attribute.Value)), "javascript:")
		if handler || link {
			return true
		}
	}
	return strings.EqualFold(element.Name.Local, "script")
}
