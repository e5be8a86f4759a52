package certs

import (
	"encoding/pem"
	"slices"
	"strings"
)

// PlainPEM converts text to PEM from which crypto/tls reads every certificate. It returns text unchanged if that is already
// so, or if it cannot be parsed.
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
	chain, err := buildChain(slices.Clone(all))
	if err != nil || chain[0].Equal(all[0]) {
		return text
	}
	return strings.TrimSpace(chain.PEM())
}
