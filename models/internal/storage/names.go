package storage

import (
	"maps"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/textenc"
)

// This file validates names that a platform chooses. They are case-sensitive, as most ids are:
// two customers must not share a channel because their ids differ only in case.

const (
	maxAlias         = 256
	maxChannel       = 128
	maxMetadata      = 50
	maxMetadataName  = 64
	maxMetadataValue = 500
)

var nameCharacters = regexp.MustCompile(`^[A-Za-z0-9_.:-]+$`)

// Alias checks the platform's own id for an object, which must be usable in a URL path. It may be empty.
func (p *Problems) Alias(field, alias string) string {
	alias = textenc.Trim(alias)
	if alias != "" && (len(alias) > maxAlias || !nameCharacters.MatchString(alias) || alias == "." || alias == "..") {
		p.Addf(field, "use up to %d letters, digits and - _ . :", maxAlias)
	}
	return alias
}

// Names checks a list of names, such as channels, and returns it without duplicates.
func (p *Problems) Names(field string, given []string, limit int) (names []string) {
	for _, typed := range given {
		name := textenc.Trim(typed)
		switch {
		case len(name) > maxChannel || !nameCharacters.MatchString(name):
			p.Addf(field, "%.80q is not a name; use 1 to %d letters, digits and - _ . :", name, maxChannel)
			return nil
		case slices.Contains(names, name):
		case len(names) == limit:
			p.Addf(field, "give at most %d names", limit)
			return nil
		default:
			names = append(names, name)
		}
	}
	return names
}

// Metadata checks the limits of metadata. It does not trim or normalize, because the content is the platform's own.
func (p *Problems) Metadata(metadata map[string]string) map[string]string {
	if len(metadata) == 0 {
		return nil
	}
	if len(metadata) > maxMetadata {
		p.Addf("metadata", "give at most %d names, not %d", maxMetadata, len(metadata))
		return nil
	}
	for _, name := range slices.Sorted(maps.Keys(metadata)) {
		switch {
		case name == "" || utf8.RuneCountInString(name) > maxMetadataName:
			p.Addf("metadata", "use from 1 to %d characters for a name", maxMetadataName)
		case utf8.RuneCountInString(metadata[name]) > maxMetadataValue:
			p.Addf("metadata", "use at most %d characters for the value of %q", maxMetadataValue, name)
		case strings.Contains(name+metadata[name], "\x00"):
			p.Addf("metadata", "remove the NUL character from %q", name)
		}
	}
	return metadata
}
