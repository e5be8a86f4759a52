package formats

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"time"
)

// Tolerance is how far a signed timestamp may be from the receiver's clock.
const Tolerance = 5 * time.Minute

// Captured is a request as a receiver saw it.
type Captured struct {
	Header http.Header
	Body   []byte
}

func (r Request) Captured() Captured {
	header := http.Header{}
	for _, h := range r.Headers {
		header.Add(h.Name, h.Value)
	}
	return Captured{Header: header, Body: r.Body}
}

type Verdict struct {
	OK bool
	// Reason is a sentence: what verified, or the likely cause of the mismatch.
	Reason string
}

// Detect returns the format whose signature header the request carries.
func Detect(header http.Header) (*Format, bool) {
	for _, f := range slices.Backward(Signed) { // a later format may send the header of Standard too
		if header.Get(f.SignatureHeader) != "" {
			return f, true
		}
	}
	return nil, false
}

// Verify checks a request's signature and timestamp. On a mismatch it tries common mistakes, to name the cause.
func (f *Format) Verify(c Captured, secret string, now time.Time) Verdict {
	if f.Unsigned() {
		return Verdict{Reason: fmt.Sprintf("The request is unsigned: the %s format has no signature.", f.Title)}
	}
	if c.Header.Get(f.SignatureHeader) == "" {
		if other, ok := Detect(c.Header); ok {
			return Verdict{Reason: fmt.Sprintf("Wrong format: the request has no %s header, but it has %s, which belongs to %s.", f.SignatureHeader, other.SignatureHeader, other.Name)}
		}
		return Verdict{Reason: fmt.Sprintf("The request is unsigned: it has no %s header.", f.SignatureHeader)}
	}
	if err := f.CheckVerifier(secret); err != nil {
		return Verdict{Reason: fmt.Sprintf("Unusable secret: %s.", err)}
	}
	ok, signedAt := f.verify(c, secret)
	if !ok {
		return Verdict{Reason: f.explainMismatch(c, secret)}
	}
	if age := now.Sub(signedAt).Round(time.Second); !signedAt.IsZero() && age.Abs() > Tolerance {
		return Verdict{Reason: fmt.Sprintf("Stale timestamp: the signature is right, but it was made at %s, which is %s off, and receivers allow %s. Check the clock, or this is a replay.",
			signedAt.UTC().Format(time.RFC3339), age.Abs(), Tolerance)}
	}
	return Verdict{OK: true, Reason: "The signature is valid."}
}

func (f *Format) explainMismatch(c Captured, secret string) string {
	if f.SecretInHeader {
		return fmt.Sprintf("Wrong secret: %s has another value.", f.SignatureHeader)
	}
	if reason := wrongSecretKind(c.Header.Get(f.SignatureHeader), secret); f == Standard && reason != "" {
		return reason
	}
	verifies := func(body []byte) bool {
		ok, _ := f.verify(Captured{c.Header, body}, secret)
		return ok
	}
	if verifies(bytes.TrimRight(c.Body, "\r\n")) {
		return "Newline added: the body verifies without its trailing newline. Hash the bytes exactly as they arrived."
	}
	var compact bytes.Buffer
	if json.Compact(&compact, c.Body) == nil {
		plain := rewriteStrings(compact.Bytes(), false)
		if verifies(compact.Bytes()) || verifies(plain) || verifies(rewriteStrings(plain, true)) {
			return "Body re-serialised: it verifies once its spacing and escapes are put back. Hash the raw bytes, before parsing them as JSON."
		}
		if compact.Len() != len(bytes.TrimSpace(c.Body)) {
			return "Body re-serialised: it has spacing that the sender never writes. Hash the raw bytes, before parsing them as JSON."
		}
	}
	for _, name := range []string{f.Signs.IDHeader, f.Signs.TimestampHeader} {
		if name != "" && c.Header.Get(name) == "" {
			return fmt.Sprintf("Missing header: the signature covers %s, which the request lacks.", name)
		}
	}
	return "Wrong secret, or the body was changed (a parser that reorders keys or respells numbers does that)."
}
