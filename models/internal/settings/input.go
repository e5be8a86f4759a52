package settings

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/accent"
	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/logo"
	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/internal/weburl"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// MaxName is the longest name of the platform, in characters.
const MaxName = 60

const maxFrameAncestors = 50

// SettingsInput changes the settings. An absent field keeps its value, and null restores the default.
type SettingsInput struct {
	Name           storage.Nullable[string]   `json:"name,omitempty" doc:"Shown in place of Sealpost on pages and in e-mail"`
	Logo           storage.Nullable[string]   `json:"logo,omitempty" doc:"A data: URL of a PNG, JPEG, GIF, WebP or SVG image of up to 256 KiB"`
	Accent         storage.Nullable[string]   `json:"accent,omitempty" doc:"#rrggbb"`
	SupportURL     storage.Nullable[string]   `json:"support_url,omitempty" doc:"An http, https or mailto URL"`
	Formats        storage.Nullable[[]string] `json:"formats,omitempty" doc:"The formats that the console offers for new webhooks"`
	DefaultFormat  storage.Nullable[string]   `json:"default_format,omitempty" doc:"The format that the console's form starts with"`
	Certificates   storage.Nullable[bool]     `json:"certificates,omitempty" doc:"false hides the certificate pages, scopes and event types"`
	FrameAncestors storage.Nullable[[]string] `json:"frame_ancestors,omitempty" doc:"Origins that may frame an embedded visit"`

	RequireSecondFactor storage.Nullable[bool] `json:"require_second_factor,omitempty" doc:"Admins and support staff must set one up before they can do anything else"`
	SupportCanResend    storage.Nullable[bool] `json:"support_can_resend,omitempty" doc:"Support staff may resend any account's deliveries"`
	OwnEventsInWildcard storage.Nullable[bool] `json:"own_events_in_wildcard,omitempty" doc:"false keeps the events that Sealpost raises itself, such as api_key.created, from webhooks that subscribe to *"`

	// Before is optional: see storage.ErrChanged.
	Before *Settings `json:"-"`
}

// settingsChange is an input whose logo has been decoded.
type settingsChange struct {
	SettingsInput
	image    logo.Image
	imageErr error
}

func (in SettingsInput) decodeLogo() settingsChange {
	change := settingsChange{SettingsInput: in}
	if dataURL := textenc.Trim(in.Logo.Or("")); dataURL != "" {
		change.image, change.imageErr = logo.Parse(dataURL)
	}
	return change
}

// apply returns the settings with every valid field changed, and an error for the invalid ones.
func (c settingsChange) apply(s Settings) (Settings, error) {
	var p storage.Problems
	if name := p.Line("name", c.Name.Or(s.Name), MaxName); len(p) == 0 {
		s.Name = unlessDefault(name, DefaultName)
	}
	p.Check("logo", c.imageErr)
	if c.Logo.Set && c.imageErr == nil {
		s.LogoVersion = versionOf(c.image)
	}
	s.Accent = unlessDefault(p.Optional("accent", c.Accent, s.Accent, normalizeAccent), DefaultAccent)
	s.SupportURL = p.Optional("support_url", c.SupportURL, s.SupportURL, weburl.PageOrMail)
	s = c.applyFormats(&p, s)
	if c.Certificates.Set {
		s.NoCertificates = !storage.ValueOr(c.Certificates.Value, true)
	}
	s.FrameAncestors = checkOrigins(&p, c.FrameAncestors.Or(s.FrameAncestors))
	s.RequireSecondFactor = c.RequireSecondFactor.Or(s.RequireSecondFactor)
	s.SupportCanResend = c.SupportCanResend.Or(s.SupportCanResend)
	if c.OwnEventsInWildcard.Set {
		s.NoOwnEventsInWildcard = !storage.ValueOr(c.OwnEventsInWildcard.Value, true)
	}
	return s, p.Err()
}

func unlessDefault(value, byDefault string) string {
	if value == byDefault {
		return ""
	}
	return value
}

func normalizeAccent(text string) (string, error) {
	colour, err := accent.Parse(text)
	return colour.String(), err
}

func (s Settings) normalizeFormat(text string) (string, error) {
	format, found := formats.Find(s.KnownFormats(), text)
	if !found {
		return "", fmt.Errorf("there is no format %.40q; choose from %s", text, formats.Names(s.KnownFormats()))
	}
	return format.Name, nil
}

func versionOf(image logo.Image) string {
	if len(image.Bytes) == 0 {
		return ""
	}
	return fmt.Sprintf("%.6x", sha256.Sum256(image.Bytes))
}

func (c settingsChange) applyFormats(p *storage.Problems, s Settings) Settings {
	if c.Formats.Value != nil {
		names, err := s.normalizeFormats(*c.Formats.Value)
		if err != nil {
			p.Check("formats", err)
			return s
		}
		s.Formats = names
	} else if c.Formats.Set {
		s.Formats = nil
	}
	s.DefaultFormat = p.Optional("default_format", c.DefaultFormat, s.DefaultFormat, s.normalizeFormat)
	if s.DefaultFormat != "" && s.DefaultFormat != s.Preferred().Name {
		if c.DefaultFormat.Set {
			p.Addf("default_format", "choose one of the formats that are offered: %s", strings.Join(s.OfferedNames(), ", "))
		}
		s.DefaultFormat = ""
	}
	return s
}

// normalizeFormats returns the names in the order of KnownFormats, or nil if none is left out.
func (s Settings) normalizeFormats(typed []string) ([]string, error) {
	if len(typed) == 0 {
		return nil, fmt.Errorf("choose at least one of %s", formats.Names(s.KnownFormats()))
	}
	chosen := Settings{ownFormats: s.ownFormats}
	for _, text := range typed {
		name, err := s.normalizeFormat(textenc.Trim(text))
		if err != nil {
			return nil, err
		}
		chosen.Formats = append(chosen.Formats, name)
	}
	if len(chosen.Offered()) == len(s.KnownFormats()) {
		return nil, nil
	}
	return chosen.OfferedNames(), nil
}

func checkOrigins(p *storage.Problems, typed []string) (origins []string) {
	if len(typed) > maxFrameAncestors {
		p.Addf("frame_ancestors", "list at most %d origins; https://*.example.com covers every subdomain", maxFrameAncestors)
		return nil
	}
	for _, text := range typed {
		origin, err := weburl.Origin(textenc.Trim(text))
		p.Check("frame_ancestors", err)
		if err == nil && !slices.Contains(origins, origin) {
			origins = append(origins, origin)
		}
	}
	return origins
}
