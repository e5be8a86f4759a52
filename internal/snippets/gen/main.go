// Command gen writes the snippets' page of the docs.
package main

import (
	"fmt"
	"log"
	"os"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/snippets"
)

func main() {
	page := []byte("<!-- Generated from internal/snippets by `make generate`. Do not edit. -->\n\n# Verification snippets\n\n" +
		"Each function takes the secret, the request's headers and its raw body. [Verifying signatures](verifying.md) says how to use them.\n")
	for _, format := range formats.All {
		page = fmt.Appendf(page, "\n## %s\n", format.Name)
		for _, s := range snippets.For(format) {
			page = fmt.Appendf(page, "\n<details><summary>%s</summary>\n\n```%s\n%s```\n\n</details>\n", s.Language, s.Syntax, s.Code)
		}
	}
	if err := os.WriteFile(os.Args[1], page, 0o644); err != nil {
		log.Fatal(err)
	}
}
