package settings

import (
	"cmp"

	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/internal/logo"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Export returns the input that gives any installation these settings. Formats is null if all are offered.
func Export(c storage.Conn) (SettingsInput, error) {
	s, err := Load(c)
	if err != nil {
		return SettingsInput{}, err
	}
	image, err := loadSetting[logo.Image](c, logoSetting)
	in := SettingsInput{
		Name:                storage.Given(s.Product()),
		Logo:                nullIfEmpty(image.DataURL()),
		Accent:              storage.Given(cmp.Or(s.Accent, DefaultAccent)),
		SupportURL:          nullIfEmpty(s.SupportURL),
		Formats:             storage.Given(s.Formats),
		DefaultFormat:       storage.Given(s.Preferred().Name),
		Certificates:        storage.Given(!s.NoCertificates),
		FrameAncestors:      storage.Given(append([]string{}, s.FrameAncestors...)),
		RequireSecondFactor: storage.Given(s.RequireSecondFactor),
		SupportCanResend:    storage.Given(s.SupportCanResend),
		OwnEventsInWildcard: storage.Given(!s.NoOwnEventsInWildcard),
	}
	return in, err
}

func nullIfEmpty(text string) storage.Nullable[string] {
	return storage.Nullable[string]{Set: true, Value: jsontext.OrNull(text)}
}

// PrepareUpdate decodes the input's logo, which is slow, and returns UpdateSettings for use within a write.
func PrepareUpdate(caller access.Caller, in SettingsInput) func(*storage.Tx) error {
	change := in.decodeLogo()
	return func(tx *storage.Tx) error {
		_, err := updateSettings(tx, caller, change)
		return err
	}
}
