package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"strings"

	"github.com/sealpost/sealpost/internal/textenc"
)

// fileSuffix makes a secret's variable name a file with the value, as in SEALPOST_MASTER_KEY_FILE.
const fileSuffix = "_FILE"

// secretFlags are those that have such a variable.
var secretFlags = []string{"admin-key", "database", "key", "master-key", "new-master-key", "oidc-client-secret", "outbox", "proxy", "smtp", "to"}

// readSecret does not quote the path in an error, because the secret itself may have been given by mistake. It
// rejects an empty file: taking that for no value would start a new installation on SQLite, or with a new key.
func readSecret(path string) (string, error) {
	content, err := os.ReadFile(path)
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return "", fmt.Errorf("it must name a file that can be read: %w", pathErr.Err)
	}
	secret := strings.TrimSpace(string(textenc.Decode(content)))
	if secret == "" {
		return "", errors.New("the file is empty")
	}
	return secret, nil
}
