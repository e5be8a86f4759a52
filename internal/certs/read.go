package certs

import (
	"bytes"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/smallstep/pkcs7"

	"github.com/sealpost/sealpost/internal/textenc"
)

// encoding/pem silently skips a damaged block and needs its markers at the start of a line, so regular expressions find the
// blocks instead. Windows also puts PKCS #7 under the label CERTIFICATE.
const labels = `(?:(?:TRUSTED |X509 |X\.509 )?CERTIFICATE|PKCS7|PKCS #7 SIGNED DATA|CMS)`

var (
	beginMarker = regexp.MustCompile(`-----BEGIN ` + labels + `-----`)
	block       = regexp.MustCompile(`(?s)-----BEGIN ` + labels + `-----(.*?)-----END ` + labels + `-----`)
	request     = regexp.MustCompile(`-----BEGIN (NEW )?CERTIFICATE REQUEST-----`)
)

var errNotFound = errors.New("no certificate found; expected PEM (-----BEGIN CERTIFICATE-----), DER, PKCS #7 or PKCS #12")

// derPrefix is how a DER certificate starts. No text file starts like that.
var derPrefix = []byte{0x30, 0x82}

// wrongFileHint returns advice for a kind of file that is often mistaken for a certificate, or "".
func wrongFileHint(file []byte) string {
	switch {
	case request.Match(file):
		return "this is a certificate request (CSR); give the certificate that the authority sent back"
	case HasPrivateKey(file):
		return "this is a private key; give the certificate's file, such as fullchain.pem"
	case bytes.HasPrefix(file, []byte("PK\x03\x04")):
		return "this is a zip file; unpack it and give the certificate's file"
	case bytes.HasPrefix(file, []byte("\xfe\xed\xfe\xed")):
		return "this is a Java key store; export the certificate with keytool -exportcert"
	}
	return ""
}

// ReadAll returns every certificate in a file, in the file's order. Text and keys around them are
// ignored. It does not open PKCS #12, which holds a key: see ParseFile.
func ReadAll(file []byte) ([]*x509.Certificate, error) {
	fromBinary, binaryErr := readBinary(file)
	if binaryErr == nil || errors.Is(binaryErr, ErrPKCS12) {
		return fromBinary, binaryErr
	}
	text := textenc.Decode(file)
	blocks := block.FindAllSubmatch(text, -1)
	switch {
	case len(blocks) < len(beginMarker.FindAll(text, -1)):
		return nil, errors.New("a certificate is cut short: it has no END line")
	case len(blocks) == 0 && bytes.HasPrefix(file, derPrefix):
		return nil, fmt.Errorf("the file looks like DER, but no certificate could be read: %w", binaryErr)
	case len(blocks) == 0:
		if hint := wrongFileHint(text); hint != "" {
			return nil, errors.New("no certificate found: " + hint)
		}
		return readBareBase64(text)
	}
	var all []*x509.Certificate
	for i, match := range blocks {
		found, err := readBase64(match[1])
		if err != nil {
			return nil, fmt.Errorf("certificate %d of %d is unreadable: %w", i+1, len(blocks), err)
		}
		all = append(all, found...)
	}
	return all, nil
}

// readBareBase64 reads PEM without its markers, or a whole PEM file in base64, as in a Kubernetes secret.
func readBareBase64(text []byte) ([]*x509.Certificate, error) {
	decoded, err := decodeBase64(text)
	if err != nil {
		return nil, errNotFound
	}
	if beginMarker.Match(decoded) {
		return ReadAll(decoded)
	}
	all, err := readBinary(decoded)
	if err != nil && !errors.Is(err, ErrPKCS12) {
		return nil, errNotFound
	}
	return all, err
}

func readBase64(text []byte) ([]*x509.Certificate, error) {
	der, err := decodeBase64(text)
	if err != nil {
		return nil, err
	}
	return readBinary(der)
}

// A value copied from JSON or an environment file has escaped line breaks, and one quoted in an e-mail has > marks.
var escapedLineBreaks = strings.NewReplacer(`\n`, "", `\r`, "", `\/`, "/", ">", "")

func decodeBase64(text []byte) ([]byte, error) {
	return base64.StdEncoding.DecodeString(strings.Join(strings.Fields(escapedLineBreaks.Replace(string(text))), ""))
}

func readBinary(der []byte) (all []*x509.Certificate, err error) {
	switch {
	case isPKCS12(der):
		return nil, ErrPKCS12
	case isPKCS7(der):
		all, err = readPKCS7(der)
	case bytes.HasPrefix(der, windowsStoreMagic):
		all, err = readWindowsStore(der)
	default:
		all, err = readDER(der)
	}
	if err == nil && len(all) == 0 {
		err = errNotFound
	}
	return all, err
}

// readDER reads concatenated certificates. It skips the short trust settings that openssl may append to each.
func readDER(der []byte) (all []*x509.Certificate, _ error) {
	const smallestCertificate = 200 // bytes; the key and the signature take half of that
	for len(bytes.TrimSpace(der)) > 0 {
		var value asn1.RawValue
		rest, err := asn1.Unmarshal(der, &value)
		if err != nil {
			return nil, errors.New("it is damaged or cut short")
		}
		der = rest
		cert, err := x509.ParseCertificate(value.FullBytes)
		if err == nil {
			all = append(all, cert)
		} else if len(all) == 0 || len(value.FullBytes) >= smallestCertificate {
			return nil, err
		}
	}
	return all, nil
}

// signedData is the encoded OID that a PKCS #7 bundle starts with, after a header of a few bytes.
var signedData = []byte{0x06, 0x09, 0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 0x01, 0x07, 0x02}

const maxDERHeader = 6

func isPKCS7(der []byte) bool {
	return bytes.Contains(der[:min(len(der), maxDERHeader+len(signedData))], signedData)
}

func readPKCS7(der []byte) ([]*x509.Certificate, error) {
	// The library takes quadratic time in the nesting depth, so the size must be limited.
	const maxBundle = 32 << 10
	if len(der) > maxBundle {
		return nil, fmt.Errorf("the PKCS #7 bundle is larger than %d KiB; export only the certificate and its issuers", maxBundle>>10)
	}
	bundle, err := pkcs7.Parse(der)
	if err != nil {
		return nil, fmt.Errorf("the PKCS #7 bundle is damaged or cut short, or contains a certificate that cannot be read: %w", err)
	}
	return bundle.Certificates, nil
}

// windowsStoreMagic is how a serialized Windows certificate store (.sst) starts.
var windowsStoreMagic = []byte("\x00\x00\x00\x00CERT")

// readWindowsStore reads a list of entries. Each has a type, an encoding and a length of four bytes each, and then a value.
func readWindowsStore(file []byte) ([]*x509.Certificate, error) {
	const headerSize, certificateType = 12, 0x20
	var values [][]byte
	for rest := file[len(windowsStoreMagic):]; len(rest) >= headerSize; {
		entryType, size := binary.LittleEndian.Uint32(rest), uint64(binary.LittleEndian.Uint32(rest[8:]))
		rest = rest[headerSize:]
		if size > uint64(len(rest)) {
			return nil, errors.New("the certificate store is cut short")
		}
		if entryType == certificateType {
			values = append(values, rest[:size])
		}
		rest = rest[size:]
	}
	return x509.ParseCertificates(slices.Concat(values...))
}
