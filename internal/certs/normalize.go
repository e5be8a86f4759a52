package certs

import (
	"encoding/pem"
	"slices"
	"strings"
)

// PlainPEM returns text in a form of which crypto/tls reads every certificate. Text that is in that
// form already, or cannot be read at all, stays as it is.
func PlainPEM(text string) string {
	all, err := ReadAll([]byte(text))
	if err != nil {
		return text
	}
	plain := 0
	for block, rest := pem.Decode([]byte(text)); block != nil; block, rest = pem.Decode(rest) {
		if block.Type == "CERTIFICATE" && !isPKCS7(block.Bytes) {
			plain++
		}
	}
	if plain == len(all) {
		return text
	}
	return strings.TrimSpace(Chain(all).PEM())
}

// LeafFirst moves a chain's own certificate in front of its issuers, where crypto/tls expects it.
func LeafFirst(text string) string {
	all, err := ReadAll([]byte(text))
	if err != nil {
		return text
	}
	chain, err := order(slices.Clone(all))
	if err != nil || chain[0].Equal(all[0]) {
		return text
	}
	return strings.TrimSpace(chain.PEM())
}
