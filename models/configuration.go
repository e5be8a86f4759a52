package models

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/internal/jsontext"
	"github.com/sealpost/sealpost/models/internal/access"
	"github.com/sealpost/sealpost/models/internal/catalogue"
	"github.com/sealpost/sealpost/models/internal/ownformats"
	"github.com/sealpost/sealpost/models/internal/settings"
	"github.com/sealpost/sealpost/models/internal/storage"
)

// Configuration is what an operator keeps in version control.
type Configuration struct {
	Settings   SettingsInput                  `json:"settings" required:"false" doc:"An absent setting keeps its value"`
	Formats    map[string]*formats.Definition `json:"formats" required:"false" doc:"By name. Each is replaced whole; others stay"`
	EventTypes map[string]TypeDefinition      `json:"event_types" required:"false" doc:"By name. Each is replaced whole; others stay"`
}

// ApplyOptions are the options of ApplyConfiguration.
type ApplyOptions struct {
	DryRun bool
	// Confirm allows a change to a format that would break receivers.
	Confirm bool
}

// Applied is what ApplyConfiguration has done, or would do.
type Applied struct {
	Changes []jsontext.Difference
	// Breaks says, by the name of a format, how its change breaks receivers.
	Breaks map[string][]string
	// Unlisted are the paths of the formats and described event types that the installation has and the input lacks.
	Unlisted []string
}

// Configuration returns the installation's.
func (s *Store) Configuration(ctx context.Context, caller Caller) (Configuration, error) {
	if err := caller.Need(Administer); err != nil {
		return Configuration{}, err
	}
	return loadConfiguration(s.core.Reader(ctx))
}

func loadConfiguration(c storage.Conn) (config Configuration, err error) {
	if config.Settings, err = settings.Export(c); err != nil {
		return config, err
	}
	if config.EventTypes, err = catalogue.Definitions(c); err != nil {
		return config, err
	}
	own, err := ownformats.All(c)
	config.Formats = map[string]*formats.Definition{}
	for _, format := range own {
		config.Formats[format.Name] = &format.Own.Definition
	}
	return config, err
}

// errDryRun rolls a write back.
var errDryRun = errors.New("a dry run")

// ApplyConfiguration makes all of the changes or none. A dry run makes them too, and rolls them back.
func (s *Store) ApplyConfiguration(ctx context.Context, caller Caller, in Configuration, options ApplyOptions) (applied Applied, err error) {
	updateSettings := settings.PrepareUpdate(caller, in.Settings)
	var before, after Configuration
	err = access.WriteAsAdmin(ctx, s.core, caller, func(tx *storage.Tx) (err error) {
		if before, err = loadConfiguration(tx.Conn); err != nil {
			return err
		}
		if applied.Breaks, err = in.apply(tx, caller, options, updateSettings); err != nil {
			return err
		}
		if after, err = loadConfiguration(tx.Conn); err == nil && options.DryRun {
			return errDryRun
		}
		return err
	})
	if err != nil && !errors.Is(err, errDryRun) {
		return Applied{}, err
	}
	applied.Unlisted = in.unlisted(before)
	applied.Changes, err = jsontext.Diff(before, after, "body", "example", "schemas")
	return applied, err
}

// apply goes on after an invalid object, so that its error names the problems of all.
func (in Configuration) apply(tx *storage.Tx, caller Caller, options ApplyOptions, updateSettings func(*storage.Tx) error) (breaks map[string][]string, _ error) {
	var p storage.Problems
	collect := func(path string, err error) error {
		if !Is(err, Invalid) {
			return err
		}
		if len(Explain(err).Fields) == 0 {
			p.Check(path, err)
		}
		for _, f := range Explain(err).Fields {
			p.Addf(path+"."+f.Field, "%s", f.Message)
		}
		return nil
	}
	breaks = map[string][]string{}
	for _, name := range slices.Sorted(maps.Keys(in.Formats)) {
		if in.Formats[name] == nil {
			p.Missing("formats." + name)
			continue
		}
		change, err := ownformats.Put(tx, caller, name, FormatInput{Definition: *in.Formats[name], Confirm: options.Confirm || options.DryRun})
		if Is(err, Conflict) {
			return nil, Errorf(Conflict, "formats.%s: %s", name, err)
		}
		if err := collect("formats."+name, err); err != nil {
			return nil, err
		}
		if len(change.Breaks) > 0 {
			breaks[name] = change.Breaks
		}
	}
	if err := catalogue.Define(tx, caller, in.EventTypes, func(name string, err error) error { return collect("event_types."+name, err) }); err != nil {
		return nil, err
	}
	if err := collect("settings", updateSettings(tx)); err != nil { // last, because the settings name formats
		return nil, err
	}
	return breaks, p.Err()
}

func (in Configuration) unlisted(stored Configuration) (paths []string) {
	typed := slices.Collect(maps.Keys(in.Formats))
	for name := range stored.Formats {
		if in.Formats != nil && !slices.ContainsFunc(typed, func(listed string) bool { return storage.Keyword(listed) == name }) {
			paths = append(paths, "formats."+name)
		}
	}
	for name, t := range stored.EventTypes {
		if _, listed := in.EventTypes[name]; in.EventTypes != nil && !listed && (t.Description != "" || len(t.Example) > 0 || t.Hidden) {
			paths = append(paths, "event_types."+name)
		}
	}
	slices.Sort(paths)
	return paths
}
