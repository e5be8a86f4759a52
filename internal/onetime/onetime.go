// Package onetime makes and checks the codes of a second factor: those of an authenticator app (TOTP,
// RFC 6238), and recovery codes.
package onetime

import (
	"bytes"
	"crypto/rand"
	"crypto/subtle"
	"encoding/base32"
	"image/png"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/pquerna/otp/totp"
	"golang.org/x/text/width"
)

const (
	period      = 30 * time.Second
	secretBytes = 20
	appDigits   = 6
	// recoveryLength characters are 80 random bits.
	recoveryLength = 16
)

// NewSecret returns a secret for an app, in base32.
func NewSecret() string {
	raw := make([]byte, secretBytes)
	rand.Read(raw)
	return base32.StdEncoding.EncodeToString(raw)
}

// IsSecret reports whether NewSecret could have returned the text.
func IsSecret(text string) bool {
	raw, err := base32.StdEncoding.DecodeString(text)
	return err == nil && len(raw) == secretBytes
}

// QRCode returns the PNG that an app scans.
func QRCode(secret, issuer, account string, pixels int) ([]byte, error) {
	raw, err := base32.StdEncoding.DecodeString(secret)
	if err != nil {
		return nil, err
	}
	// A colon divides the two names.
	key, err := totp.Generate(totp.GenerateOpts{Issuer: strings.ReplaceAll(issuer, ":", " "), AccountName: account, Secret: raw})
	if err != nil {
		return nil, err
	}
	image, err := key.Image(pixels, pixels)
	if err != nil {
		return nil, err
	}
	var file bytes.Buffer
	err = png.Encode(&file, image)
	return file.Bytes(), err
}

// Match checks a TOTP code and returns its 30-second time step. It allows one step of drift either way. To prevent replay,
// store the step and accept only later ones.
func Match(secret, typed string, now time.Time) (step int64, right bool) {
	if !IsSecret(secret) {
		return 0, false
	}
	for _, at := range []time.Time{now.Add(period), now, now.Add(-period)} {
		want, err := totp.GenerateCode(secret, at)
		if err == nil && subtle.ConstantTimeCompare([]byte(want), []byte(Plain(typed))) == 1 {
			return at.Unix() / int64(period.Seconds()), true
		}
	}
	return 0, false
}

// NewRecoveryCode returns a code such as k3vq-7mzp-xw2d-a5tn.
func NewRecoveryCode() string { return Grouped(strings.ToLower(rand.Text()[:recoveryLength]), "-") }

// IsRecoveryCode tells the two kinds of code apart by their lengths.
func IsRecoveryCode(typed string) bool { return len(Plain(typed)) > 2*appDigits }

// Plain normalizes a typed code: it removes spaces and hyphens, and folds letter case and full-width digits.
func Plain(typed string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsLetter(r) || unicode.IsDigit(r) {
			return unicode.ToLower(r)
		}
		return -1
	}, width.Fold.String(typed))
}

// Grouped splits a code into groups of four characters.
func Grouped(code, between string) string {
	var groups []string
	for group := range slices.Chunk([]byte(code), 4) {
		groups = append(groups, string(group))
	}
	return strings.Join(groups, between)
}
