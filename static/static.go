// Package static holds the console's styles, scripts and icons. htmx.min.js is htmx 4.0.1, unchanged.
package static

import (
	"crypto/sha256"
	"embed"
	"fmt"
	"sync"
)

// FS holds the files.
//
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
