package server

import (
	"bytes"
	"crypto/tls"
	"encoding/pem"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"regexp"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/certs"
	"github.com/sealpost/sealpost/internal/textenc"
)

// certificateFiles reloads a certificate when its files change. It compares their contents, because
// modification times are unreliable when a symlink is swapped.
type certificateFiles struct {
	certFile, keyFile string

	mu          sync.Mutex
	checkedAt   time.Time
	content     []byte
	certificate *tls.Certificate
	// These keep the log from repeating itself.
	lastProblem     string
	reportedExpired *tls.Certificate
}

const checkFilesEvery = time.Second

func (f *certificateFiles) load() (changed bool, _ error) {
	certPEM, err := os.ReadFile(f.certFile)
	if err != nil {
		return false, fmt.Errorf("--tls-cert: %w", err)
	}
	keyPEM, err := os.ReadFile(f.keyFile)
	if err != nil {
		return false, fmt.Errorf("--tls-key: %w", err)
	}
	content := slices.Concat(certPEM, keyPEM)
	if f.certificate != nil && bytes.Equal(content, f.content) {
		return false, nil
	}
	certificate, err := parseKeyPair(certPEM, keyPEM)
	if err != nil {
		return false, err
	}
	if f.certificate != nil && expired(&certificate) && !expired(f.certificate) {
		return false, fmt.Errorf("--tls-cert expired on %s", certificate.Leaf.NotAfter.Format(time.DateOnly))
	}
	f.content = content
	f.certificate = &certificate
	return true, nil
}

func expired(certificate *tls.Certificate) bool { return time.Now().After(certificate.Leaf.NotAfter) }

var pemMarker = regexp.MustCompile(`-----(BEGIN|END) [A-Z0-9 ]+-----`)

// parseKeyPair accepts PEM files that were concatenated without line breaks or with byte order marks.
// tls.X509KeyPair alone would silently skip such a block, or a truncated one, and serve an incomplete chain.
func parseKeyPair(certFile, keyFile []byte) (tls.Certificate, error) {
	chain, err := certs.ReadAll(certFile)
	if err != nil {
		return tls.Certificate{}, fmt.Errorf("--tls-cert: %w", err)
	}
	var certPEM []byte
	for _, certificate := range chain {
		certPEM = append(certPEM, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate.Raw})...)
	}
	keyPEM := pemMarker.ReplaceAll(textenc.Decode(keyFile), []byte("\n$0\n"))
	if bytes.Contains(keyPEM, []byte("ENCRYPTED")) {
		return tls.Certificate{}, errors.New("--tls-key has a passphrase; remove it with: openssl pkey -in KEY -out PLAIN")
	}
	pair, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return pair, fmt.Errorf("--tls-cert and --tls-key must be a certificate, before its chain, and its own PEM key: %s", strings.TrimPrefix(err.Error(), "tls: "))
	}
	return pair, nil
}

// current returns the last valid certificate while the files are invalid, as between the two writes of a renewal.
func (f *certificateFiles) current(log *slog.Logger) *tls.Certificate {
	f.mu.Lock()
	defer f.mu.Unlock()
	if time.Since(f.checkedAt) < checkFilesEvery {
		return f.certificate
	}
	f.checkedAt = time.Now()
	changed, err := f.load()
	switch {
	case changed:
		f.lastProblem = ""
		log.Info("loaded a new TLS certificate", "expires", f.certificate.Leaf.NotAfter)
	case err != nil && err.Error() != f.lastProblem:
		f.lastProblem = err.Error()
		log.Warn("the TLS certificate's files cannot be used, so the one before stays", "error", err)
	}
	if f.certificate != f.reportedExpired && expired(f.certificate) {
		f.reportedExpired = f.certificate
		log.Error("the TLS certificate has expired; put a new one in its files", "file", f.certFile, "expired", f.certificate.Leaf.NotAfter)
	}
	return f.certificate
}

// firstName is "" if the certificate has only wildcards or addresses.
func (f *certificateFiles) firstName() string {
	for _, name := range f.certificate.Leaf.DNSNames {
		if !strings.Contains(name, "*") {
			return name
		}
	}
	return ""
}
