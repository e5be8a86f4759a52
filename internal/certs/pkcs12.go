package certs

import (
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"

	"software.sslmate.com/src/go-pkcs12"

	"github.com/sealpost/sealpost/internal/textenc"
)

var (
	// ErrPKCS12 is returned by Parse and ReadAll for a .pfx or .p12 file.
	ErrPKCS12 = errors.New("this is a PKCS #12 file, which contains a private key; send only certificates, as sealpost hook cert does")
	// ErrPassword means that a PKCS #12 file needs a password, or another one.
	ErrPassword = errors.New("the PKCS #12 file's password is missing or wrong")
)

// pkcs12Start matches, in hex, a DER sequence that starts with version 3. No certificate starts like that.
var pkcs12Start = regexp.MustCompile(`^30(80|81..|82....|83......)020103`)

func isPKCS12(der []byte) bool {
	return pkcs12Start.MatchString(fmt.Sprintf("%.8x", der))
}

// ParseFile is like Parse, but also opens PKCS #12 files. It discards their private key.
func ParseFile(file []byte, password string) (Chain, error) {
	chain, err := Parse(file)
	if !errors.Is(err, ErrPKCS12) {
		return chain, err
	}
	if decoded, err := decodeBase64(textenc.Decode(file)); err == nil {
		file = decoded
	}
	all, err := readPKCS12(file, password)
	if err != nil {
		return nil, err
	}
	return buildChain(all)
}

func readPKCS12(der []byte, password string) ([]*x509.Certificate, error) {
	_, first, others, err := pkcs12.DecodeChain(der, password)
	if err == nil {
		return append(others, first), nil
	}
	if errors.Is(err, pkcs12.ErrIncorrectPassword) {
		return nil, ErrPassword
	}
	if trusted, storeErr := pkcs12.DecodeTrustStore(der, password); storeErr == nil {
		return trusted, nil
	}
	return nil, fmt.Errorf("this kind of PKCS #12 file cannot be read (%w); pipe it through: openssl pkcs12 -nokeys -in FILE", err)
}
