package main

import (
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strings"

	"github.com/agnivade/levenshtein"
	"github.com/alecthomas/kong"

	"github.com/sealpost/sealpost/internal/certs"
	"github.com/sealpost/sealpost/internal/textenc"
)

var (
	// serviceLink matches what Kubernetes sets in every pod for a Service named sealpost or sealpost-something.
	serviceLink = regexp.MustCompile(`^\w+_(SERVICE_(HOST|PORT\w*)=|PORT_\d+_(TCP|UDP|SCTP)\w*=|PORT=(tcp|udp|sctp)://)`)
	// prefixedName stops at the first unexpected character, because in a line like "SEALPOST_KEY: abc=" the rest is a
	// secret.
	prefixedName = regexp.MustCompile(`(?i)^SEALPOST[_-][\w-]*`)
)

// unknownVariables returns warnings about SEALPOST_ variables that no flag reads. They are not errors, because other
// programs may use the prefix too. Names that resemble no flag are reported only if all is set.
func unknownVariables(model *kong.Application, environ []string, all bool) (warnings []string) {
	known := variablesOf(model)
	for _, entry := range environ {
		given, _, _ := strings.Cut(entry, "=")
		name := prefixedName.FindString(textenc.Clean(given))
		if name == "" || slices.Contains(known, given) || serviceLink.MatchString(entry) {
			continue
		}
		switch meant := closestVariable(name, known); {
		case meant == name:
			warnings = append(warnings, name+" is ignored, because its name has a space, a byte-order mark or other text beside it; write it as "+name+"=value")
		case meant != "":
			warnings = append(warnings, name+" is not a setting and is ignored; did you mean "+meant+"?")
		case all:
			warnings = append(warnings, name+" is not a setting and is ignored; sealpost serve --help lists them")
		}
	}
	return warnings
}

func variablesOf(model *kong.Application) (names []string) {
	for _, command := range model.Leaves(false) {
		for _, flag := range slices.Concat(command.AllFlags(false)...) {
			if hasVariable(flag) {
				names = append(names, variableOf(flag.Name))
			}
			if slices.Contains(secretFlags, flag.Name) {
				names = append(names, variableOf(flag.Name)+fileSuffix)
			}
		}
	}
	return names
}

// closestVariable allows a typo or two, or a suffix as in SEALPOST_DATABASE_URL. It returns "" if none is close.
func closestVariable(name string, known []string) (closest string) {
	name = strings.ToUpper(strings.ReplaceAll(name, "-", "_"))
	if name == variablePrefix+"PORT" || name == variablePrefix+"HOST" {
		return variableOf("listen")
	}
	least := len(name)
	for _, candidate := range known {
		typos := levenshtein.ComputeDistance(name, candidate)
		allowed := min(2, len(strings.TrimPrefix(candidate, variablePrefix))/2)
		if typos < least && (typos <= allowed || strings.HasPrefix(name, candidate+"_")) {
			closest, least = candidate, typos
		}
	}
	return closest
}

// checkCertFile warns if Go will silently skip certificates in SSL_CERT_FILE. The only other symptom would be "unknown
// authority" errors for the ACME server, the mail server or a receiver.
func checkCertFile() (warnings []string) {
	path := os.Getenv("SSL_CERT_FILE")
	if path == "" {
		return nil
	}
	file, err := os.ReadFile(path)
	if err != nil {
		return []string{fmt.Sprintf("SSL_CERT_FILE is %q, which cannot be read, so its authorities are not trusted: %s", path, errors.Unwrap(err))}
	}
	trusted, meant := x509.NewCertPool(), x509.NewCertPool()
	anyTrusted := trusted.AppendCertsFromPEM(file)
	all, err := certs.ReadAll(file)
	for _, certificate := range all {
		meant.AddCert(certificate)
	}
	if anyTrusted && (err != nil || trusted.Equal(meant)) { // a system's bundle may have one that Go cannot parse
		return nil
	}
	return []string{fmt.Sprintf("SSL_CERT_FILE: not every authority in %s is trusted; save it as PEM, in UTF-8 without a byte-order mark, with each BEGIN and END on a line of its own", path)}
}
