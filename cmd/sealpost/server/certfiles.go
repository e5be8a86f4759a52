package server

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/sealpost/sealpost/internal/textenc"
)

// certificateFiles is a certificate that follows its files. They are read and compared, because
// their times say nothing where a link is swapped.
type certificateFiles struct {
	certFile, keyFile string

	mu          sync.Mutex
	checkedAt   time.Time
	content     []byte
	certificate *tls.Certificate
	lastProblem string
}

const checkFilesEvery = time.Second

func openCertificateFiles(certFile, keyFile string) (*certificateFiles, error) {
	f := &certificateFiles{certFile: certFile, keyFile: keyFile}
	_, err := f.load()
	return f, err
}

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
	certPEM, keyPEM = textenc.Decode(certPEM), textenc.Decode(keyPEM)
	if bytes.Contains(keyPEM, []byte("ENCRYPTED")) {
		return false, errors.New("--tls-key has a passphrase; remove it with: openssl pkey -in KEY -out PLAIN")
	}
	if bytes.Count(certPEM, []byte("-----BEGIN")) != bytes.Count(certPEM, []byte("-----END")) {
		return false, errors.New("--tls-cert is cut short") // Go would serve what there is of the chain
	}
	certificate, err := tls.X509KeyPair(certPEM, keyPEM)
	if err != nil {
		return false, fmt.Errorf("--tls-cert and --tls-key must be a PEM certificate, before its chain, and its own key: %s", strings.TrimPrefix(err.Error(), "tls: "))
	}
	f.content = content
	f.certificate = &certificate
	return true, nil
}

// current keeps the last good pair while the files are wrong, as they are between the two writes of a renewal.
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
