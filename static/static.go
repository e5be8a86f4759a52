// Package static holds the console's styles, scripts and icons. htmx.min.js is htmx 4.0.1, unchanged.
package static

import (
	"crypto/sha256"
	"embed"
	"fmt"
	"strings"
	"sync"
)

//go:embed *.css *.js *.svg *.LICENSE
var FS embed.FS

// version is a hash of all files. It is in their URLs, so that browsers can cache them forever.
var version = sync.OnceValue(func() string {
	sum := sha256.New()
	entries, _ := FS.ReadDir(".") // embedded files cannot fail to read
	for _, entry := range entries {
		content, _ := FS.ReadFile(entry.Name())
		sum.Write(content)
	}
	return fmt.Sprintf("%.6x", sum.Sum(nil))
})

// URL returns the address of a file.
func URL(name string) string { return "/static/" + name + "?v=" + version() }

// The icons are from lucide-static 1.94.0, unchanged. icons.LICENSE is theirs.
//
//go:embed icons/*.svg
var iconFiles embed.FS

var icons = sync.OnceValue(func() map[string]string {
	shapes := map[string]string{}
	entries, _ := iconFiles.ReadDir("icons") // embedded files cannot fail to read
	for _, entry := range entries {
		content, _ := iconFiles.ReadFile("icons/" + entry.Name())
		_, inside, _ := strings.Cut(string(content), "<svg")
		_, inside, _ = strings.Cut(inside, ">")
		inside, _, _ = strings.Cut(inside, "</svg>")
		shapes[strings.TrimSuffix(entry.Name(), ".svg")] = strings.Join(strings.Fields(inside), " ")
	}
	return shapes
})

// Icon returns the SVG shapes of an icon, for a box of 24 by 24 units, and whether there is such an icon.
func Icon(name string) (shapes string, ok bool) {
	shapes, ok = icons()[name]
	return shapes, ok
}
