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
		"Each function takes the secret or the public key, the request's headers and its raw body. [Verifying signatures](../guides/verifying.md) says how to use them.\n")
	section := func(title string, all []snippets.Snippet) {
		page = fmt.Appendf(page, "\n## %s\n", title)
		for _, s := range all {
			page = fmt.Appendf(page, "\n<details><summary>%s</summary>\n\n```%s\n%s```\n\n</details>\n", s.Language, s.Syntax, s.Code)
		}
	}
	for _, format := range formats.Signed {
		section(format.Name, snippets.For(format))
		if format == formats.Standard {
			section("standard with ed25519", snippets.Ed25519())
		}
	}
	if err := os.WriteFile(os.Args[1], page, 0o644); err != nil {
		log.Fatal(err)
	}
}
