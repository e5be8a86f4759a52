// Package settings stores what applies to the whole installation: the console's name and look, and the
// server's own ACME data.
package settings

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/logo"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/audit"
	"github.com/sealpost/sealpost/models/internal/ownformats"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Store has this package's methods of models.Store.
type Store struct{ core *storage.Store }

func NewStore(core *storage.Store) *Store { return &Store{core} }

// What an installation shows until an admin changes it.
const (
	DefaultName   = "Sealpost"
	DefaultAccent = "#4f46c8"
)

// The rows of the settings table. The logo has a row of its own, because every page reads the other one.
const (
	portalSetting = "portal"
	logoSetting   = "portal_logo"
)

// Settings are the console's name, look and options. The zero value is the default. They are stored as JSON, so the tags must not change.
type Settings struct {
	Name string `json:"name,omitempty"`
	// LogoVersion changes with the logo, and is empty without one.
	LogoVersion string `json:"logo_version,omitempty"`
	Accent      string `json:"accent,omitempty"`
	SupportURL  string `json:"support_url,omitempty"`
	// Formats is nil for all of them, those of later releases included.
	Formats        []string `json:"formats,omitempty"`
	DefaultFormat  string   `json:"default_format,omitempty"`
	NoCertificates bool     `json:"no_certificates,omitempty"`
	FrameAncestors []string `json:"frame_ancestors,omitempty"`
	// RequireSecondFactor applies to admins and support staff.
	RequireSecondFactor bool `json:"require_second_factor,omitempty"`
	SupportCanResend    bool `json:"support_can_resend,omitempty"`
	// NoOwnEventsInWildcard keeps the events that Sealpost raises from the webhooks that subscribe to *.
	NoOwnEventsInWildcard bool `json:"no_own_events_in_wildcard,omitempty"`

	// ownFormats are the operator's. They have a table of their own.
	ownFormats []*formats.Format
}

// KnownFormats lists the built-in formats and then the operator's, whether they are offered or not.
func (s Settings) KnownFormats() []*formats.Format { return slices.Concat(formats.All, s.ownFormats) }

// Product is the name that pages and e-mail show.
func (s Settings) Product() string { return cmp.Or(s.Name, DefaultName) }

// Offers reports whether the console offers a format for new webhooks.
func (s Settings) Offers(format *formats.Format) bool {
	return s.Formats == nil || slices.Contains(s.Formats, format.Name)
}

// Offered lists the formats that the console offers.
func (s Settings) Offered() []*formats.Format {
	return slices.DeleteFunc(s.KnownFormats(), func(f *formats.Format) bool { return !s.Offers(f) })
}

// OfferedNames is Offered by name.
func (s Settings) OfferedNames() (names []string) {
	for _, format := range s.Offered() {
		names = append(names, format.Name)
	}
	return names
}

// Preferred is the format that the console's form starts with.
func (s Settings) Preferred() *formats.Format {
	if format, found := formats.Find(s.Offered(), s.DefaultFormat); found {
		return format
	}
	return s.Offered()[0]
}

func loadSetting[T any](c storage.Conn, name string) (value T, err error) {
	err = c.JSONSetting(name, &value)
	return value, err
}

// Load reads the settings. They are not cached, so a change takes effect at once on every node.
func Load(c storage.Conn) (Settings, error) {
	s, err := loadSetting[Settings](c, portalSetting)
	if err != nil {
		return s, err
	}
	if s.ownFormats, err = ownformats.All(c); err != nil {
		return Settings{}, err
	}
	// They may name a format that has been deleted since.
	if s.Formats != nil {
		s.Formats = s.OfferedNames()
	}
	if s.DefaultFormat != s.Preferred().Name {
		s.DefaultFormat = ""
	}
	return s, nil
}

// Settings takes no caller, because the sign-in page shows them too.
func (s *Store) Settings(ctx context.Context) (Settings, error) {
	return Load(s.core.Reader(ctx))
}

// Logo returns the logo, which has no bytes if there is none.
func (s *Store) Logo(ctx context.Context) (logo.Image, error) {
	return loadSetting[logo.Image](s.core.Reader(ctx), logoSetting)
}

// UpdateSettings changes the settings that the input names.
func (s *Store) UpdateSettings(ctx context.Context, caller access.Caller, in SettingsInput) (settings Settings, err error) {
	if err := caller.Need(access.Administer); err != nil {
		return settings, err
	}
	change := in.decodeLogo() // outside the write, because decoding a logo is slow
	err = s.core.Write(ctx, storage.NoAccount, func(tx *storage.Tx) (err error) {
		settings, err = updateSettings(tx, caller, change)
		return err
	})
	return settings, err
}

// PreviewSettings returns the result and the error that UpdateSettings would have, and stores nothing. An invalid field
// keeps its old value. The image is the input's logo, if that is valid.
func (s *Store) PreviewSettings(ctx context.Context, caller access.Caller, in SettingsInput) (Settings, logo.Image, error) {
	if err := caller.Need(access.Administer); err != nil {
		return Settings{}, logo.Image{}, err
	}
	old, err := s.Settings(ctx)
	if err != nil {
		return old, logo.Image{}, err
	}
	change := in.decodeLogo()
	settings, err := change.apply(old)
	return settings, change.image, err
}

// RequireSecondFactor reads that one setting.
func RequireSecondFactor(c storage.Conn) (bool, error) {
	s, err := loadSetting[Settings](c, portalSetting)
	return s.RequireSecondFactor, err
}

// SupportCanResend reads that one setting.
func SupportCanResend(c storage.Conn) (bool, error) {
	s, err := loadSetting[Settings](c, portalSetting)
	return s.SupportCanResend, err
}

// NoOwnEventsInWildcard reads that one setting.
func NoOwnEventsInWildcard(c storage.Conn) (bool, error) {
	s, err := loadSetting[Settings](c, portalSetting)
	return s.NoOwnEventsInWildcard, err
}

func updateSettings(tx *storage.Tx, caller access.Caller, change settingsChange) (Settings, error) {
	old, err := Load(tx.Conn)
	if err != nil {
		return old, err
	}
	if change.Before != nil && len(changedSettings(*change.Before, old)) > 0 {
		return old, storage.ErrChanged
	}
	settings, err := change.apply(old)
	if err != nil {
		return old, err
	}
	changed := changedSettings(old, settings)
	if len(changed) == 0 {
		return old, nil
	}
	if settings.LogoVersion != old.LogoVersion {
		if err := tx.PutJSONSetting(logoSetting, change.image); err != nil {
			return old, err
		}
	}
	if err := tx.PutJSONSetting(portalSetting, settings); err != nil {
		return old, err
	}
	return settings, audit.Record(tx, caller, audit.Change{Action: "settings.updated", Detail: changed.Fields(), Fields: changed})
}

// changedSettings describes each change for the audit log.
func changedSettings(old, now Settings) (d audit.Diff) {
	if old.Name != now.Name {
		d = append(d, audit.FieldChange{Field: "name", From: old.Product(), To: now.Product()})
	}
	d.Secret("logo", old.LogoVersion != now.LogoVersion && now.LogoVersion != "")
	if old.LogoVersion != "" && now.LogoVersion == "" {
		d.Compare("logo", "an image", "")
	}
	if old.Accent != now.Accent {
		d = append(d, audit.FieldChange{Field: "accent", From: cmp.Or(old.Accent, DefaultAccent), To: cmp.Or(now.Accent, DefaultAccent)})
	}
	d.Compare("support_url", old.SupportURL, now.SupportURL)
	d.Compare("formats", cmp.Or(strings.Join(old.Formats, ", "), "all"), cmp.Or(strings.Join(now.Formats, ", "), "all"))
	d.Compare("default_format", old.Preferred().Name, now.Preferred().Name)
	d.Compare("certificates", audit.OnOff(!old.NoCertificates), audit.OnOff(!now.NoCertificates))
	d.Compare("frame_ancestors", strings.Join(old.FrameAncestors, ", "), strings.Join(now.FrameAncestors, ", "))
	d.Compare("require_second_factor", audit.OnOff(old.RequireSecondFactor), audit.OnOff(now.RequireSecondFactor))
	d.Compare("support_can_resend", audit.OnOff(old.SupportCanResend), audit.OnOff(now.SupportCanResend))
	d.Compare("own_events_in_wildcard", audit.OnOff(!old.NoOwnEventsInWildcard), audit.OnOff(!now.NoOwnEventsInWildcard))
	return d
}
