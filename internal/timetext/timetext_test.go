package timetext

import (
	"errors"
	"testing"
	"time"
	_ "time/tzdata" // for a machine without the zones

	"pgregory.net/rapid"
)

func TestSpellings(t *testing.T) {
	for want, spellings := range map[string][]string{
		"2026-03-04T10:00:00Z": {
			"2026-03-04T10:00:00Z", " 2026-03-04t10:00:00z\r\n", "\ufeff2026-03-04 10:00:00Z", `"2026-03-04T10:00Z"`,
			"2026-03-04 10:00:00+00", "2026-03-04T11:00:00+0100", "2026-03-04 15:30:00 +05:30", "2026-03-04T05:00:00\u221205:00",
			"2026-03-04T11:00:00 01:00", "2026-03-04T11:00:00 0100", "2026-03-04 10:00:00 UTC", "2026-03-04 11:00:00 CET", "2026-03-04 11:00 UTC+1",
			"2026-03-04 04:00:00 -0600 CST", "2026-03-04 14:00:00 +0400 +04", "2026-03-04 10:00:00 +0000 UTC m=+0.000123",
			"2026-03-04T11:00:00+01:00[Europe/Paris]", "2026-03-04T10:00Z[UTC]", "2026/3/4 10:00:00 GMT",
			"20260304T100000Z", "20260304T1100+0100", "20260304100000Z",
			"Wed, 04 Mar 2026 10:00:00 GMT", "Wed, 4 Mar 2026 02:00:00 -0800 (PST)", "Wednesday, 04-Mar-2026 10:00:00 GMT",
			"Mar  4 10:00:00 2026 GMT", "notAfter=Mar  4 10:00:00 2026 GMT", "Wed Mar  4 10:00:00 UTC 2026", "Wed Mar 4 11:00:00 2026 +0100",
			"Wed Mar  4 10:00:00 AM UTC 2026", "Wed Mar 04 11:00:00 +0100 2026",
			"Wed Mar 04 2026 11:00:00 GMT+0100 (Central European Standard Time)", "04/Mar/2026:10:00:00 +0000",
			"March 4th, 2026 at 10:00\u202fAM UTC", "4 March 2026, 10:00 p.m. +12:00", "2026-03-04 12:00 AM -10:00",
			"Wednesday, 04-Mar-26 10:00:00 GMT", "Wed, 04 Mar 26 10:00:00 +0000", "2026-03-04 11:00:00 Europe/Paris", "/Date(1772618400000+0100)/",
			"2026-03-04 11:00 (CET)", "2026-03-04T11:00[Europe/Paris]", "2026-03-04 11:00 (UTC+01:00)", "[04/Mar/2026:11:00:00 +0100]",
			"2026-03-04 10:00:00+00:00 Europe/Paris", "2026-03-04 11:00:00 AM europe/paris", "Not After : Mar  4 10:00:00 2026 GMT",
			"Wed, 04 Mar 2026 11:00:00.000000000 CET +01:00", "04-MAR-2026 10.00.00.000000 AM +00:00", "1772618400000.0", "1.7726184E9",
			"1772618400", "@1772618400", "1772618400000", "1772618400000000000",
		},
		"2026-03-04T10:00:00.326591Z": {
			"2026-03-04 10:00:00.326591+00:00", "2026-03-04T10:00:00,326591Z", "2026-03-04T10:00:00.3265910000Z", "1772618400.326591", "1772618400326591",
			"1772618400326.591",
		},
		"2026-08-25T00:00:00Z": {"25/08/2026 00:00 Z", "8/25/2026 12:00:00 AM +00:00", "25.08.2026 02:00 CEST", "2026-08-24T24:00:00Z", "25 August 2026 00:00 UTC"},
	} {
		for _, text := range spellings {
			if got, err := Parse(text); err != nil || got.UTC().Format(time.RFC3339Nano) != want {
				t.Errorf("%q: got %s, %v; want %s", text, got, err, want)
			}
		}
	}
}

func TestWhatIsAmbiguousIsNamed(t *testing.T) {
	for want, texts := range map[error][]string{
		ErrNoZone:      {"2026-03-04T10:00:00", "2026-03-04 10:00:00.326591", "20260304T100000", "20260304100000", "Mar 4 10:00:00 2026"},
		ErrDateOnly:    {"2026-03-04", "4 March 2026"},
		ErrZoneName:    {"2026-03-04 10:00:00 CST", "Wed Mar  4 10:00:00 IST 2026", "2026-03-04 10:00 Europe/Atlantis", "2026-03-04 10:00 (Central Time)"},
		ErrOffset:      {"20260304050000.000000-300", "2026-03-04 10:00 UTC+530"},
		ErrClockChange: {"2026-10-25 02:30 Europe/Paris", "2026-03-29 02:30 Europe/Paris"},
		ErrDayOrMonth:  {"03/04/2026 10:00:00 UTC", "3.4.2026 10:00 +01:00"},
		ErrNoSuchTime:  {"2026-02-30T10:00:00Z", "2026-13-01T10:00:00Z", "2026-03-04T25:00:00Z", "2026-03-04T10:61:00Z"},
		ErrUnreadable:  {"", "yesterday", "5", "202603041000", "04/03/26 10:00 UTC", "10:00:00Z", "2026-03-04T10:00:00+25:00", "2026-03-04T10:00:00Z, or so"},
	} {
		for _, text := range texts {
			if got, err := Parse(text); !errors.Is(err, want) {
				t.Errorf("%q: got %s, %v; want %v", text, got, err, want)
			}
		}
	}
}

func TestAssumedZoneYieldsToAGivenOne(t *testing.T) {
	for text, want := range map[string]string{
		"2026-03-04": "2026-03-04T00:00:00Z", "2026-03-04T09:15": "2026-03-04T09:15:00Z", "2026-03-04 09:15+01:00": "2026-03-04T08:15:00Z",
		"2026-03-04 09:15 (CET)": "2026-03-04T08:15:00Z", "2026-03-04T09:15[Europe/Paris]": "2026-03-04T08:15:00Z",
	} {
		if got, err := ParseIn(text, time.UTC); err != nil || got.UTC().Format(time.RFC3339) != want {
			t.Errorf("%q: got %s, %v; want %s", text, got, err, want)
		}
	}
}

func TestAnyTimeSurvivesItsLayouts(t *testing.T) {
	layouts := []string{time.RFC3339, time.RFC1123Z, time.RubyDate, "20060102T150405Z0700", "02/Jan/2006:15:04:05 -0700", "January 2, 2006 3:04:05 PM -07:00"}
	rapid.Check(t, func(t *rapid.T) {
		zone := time.FixedZone("", 900*rapid.IntRange(-48, 56).Draw(t, "quarter hours"))
		want := time.Unix(rapid.Int64Range(1, 1<<33).Draw(t, "seconds"), 0).In(zone)
		text := want.Format(rapid.SampledFrom(layouts).Draw(t, "layout"))
		if got, err := Parse(text); err != nil || !got.Equal(want) {
			t.Fatalf("%q: got %s, %v", text, got, err)
		}
	})
}
