// Package importfile reads accounts and webhooks from CSV or JSON Lines, as spreadsheets and databases write them.
package importfile

import (
	"bytes"
	"errors"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/sealpost/sealpost/internal/textenc"
	"github.com/sealpost/sealpost/internal/weburl"
)

// Row is one webhook with its account. Its JSON is that of the API.
type Row struct {
	Line int `json:"-"`

	Account     string   `json:"account"`
	Name        string   `json:"name,omitempty"`
	URL         string   `json:"url"`
	Secret      string   `json:"secret,omitempty"`
	EventTypes  []string `json:"event_types,omitempty"`
	Format      string   `json:"format,omitempty"`
	UID         string   `json:"uid,omitempty"`
	Description string   `json:"description,omitempty"`
	Enabled     *bool    `json:"enabled,omitempty"`
}

// Problem is why a row is left out. Its Message starts with the line.
type Problem struct {
	Line    int
	Message string
}

// Problemf returns the Problem of a line.
func Problemf(line int, format string, args ...any) Problem {
	return Problem{line, fmt.Sprintf("line %d: ", line) + fmt.Sprintf(format, args...)}
}

// File is the content of a file.
type File struct {
	Rows     []Row
	Problems []Problem
	// Notes say how the file was read, where that is not obvious.
	Notes []string

	guessedEncoding bool
	// byIdentity has the indexes of Rows by account and URL, and by account and uid. names are those of the accounts.
	byIdentity map[[2]string][]int
	names      map[string]string
}

// record is a row's cells, by Sealpost's name for their column.
type record map[string]string

var (
	sqlDump = regexp.MustCompile(`(?m)^(INSERT INTO|COPY .* FROM stdin|CREATE TABLE)\b`)
	// objectLine finds JSON Lines under a title.
	objectLine = regexp.MustCompile(`^.*\n+\{"\w+":`)
)

// Read returns an error only if no row can be read. renamed gives the file's name for a column, or "" for none.
func Read(content []byte, renamed map[string]string) (*File, error) {
	columns, err := newColumns(renamed)
	if err != nil {
		return nil, err
	}
	if bytes.HasPrefix(content, []byte("PK\x03\x04")) || bytes.HasPrefix(content, []byte("\xd0\xcf\x11\xe0")) {
		return nil, errors.New("this is a workbook or an archive; save the sheet as CSV in UTF-8")
	}
	f := &File{byIdentity: map[[2]string][]int{}, names: map[string]string{}}
	if content = textenc.Decode(content); !utf8.Valid(content) {
		content = textenc.DecodeLabelled(content, "charset=windows-1252")
		f.guessedEncoding = true
		f.Notes = append(f.Notes, "The file is not UTF-8, and was read as Windows-1252. If it is in another encoding, save it as UTF-8.")
	}
	text := strings.NewReplacer("\r\n", "\n", "\r", "\n").Replace(strings.TrimRight(string(content), "\x1a"))
	switch start := textenc.Trim(text); {
	case start == "":
		return nil, errors.New("the file is empty")
	case start[0] == '{' || start[0] == '[' || objectLine.MatchString(text):
		f.readJSON(text, columns)
	default:
		err = f.readCSV(text, columns)
	}
	if err != nil && sqlDump.MatchString(text) {
		return nil, errors.New(`this is SQL; export the table as CSV with a header, such as with psql's \copy or mysql --batch`)
	}
	if err != nil {
		return nil, err
	}
	if len(f.Rows)+len(f.Problems) == 0 {
		return nil, errors.New("the file has no rows")
	}
	if len(columns.ignored) > 0 {
		f.Notes = append(f.Notes, "Columns that are ignored: "+strings.Join(columns.ignored, ", ")+".")
	}
	for i := range f.Rows {
		f.Rows[i].Name = f.names[f.Rows[i].Account]
	}
	if len(columns.found)+len(columns.ignored) == 0 { // no record could be parsed
		return f, nil
	}
	return f, columns.check()
}

// exactColumns are those in which every character counts.
var exactColumns = []string{"account", "url", "secret", "uid"}

// formattedNumber matches what a spreadsheet or a data frame makes of a long number: 1.23457E+15, 1001.0 or 1.001.
var formattedNumber = regexp.MustCompile(`^(\d([.,]\d+)?[eE]\+\d+|\d\.\d+[eE]\d+|\d+\.0+|\d{1,3}(\.\d{3})+)$`)

// checkNumber is for a value that is not marked as text.
func checkNumber(column, value string) error {
	if slices.Contains(exactColumns, column) && formattedNumber.MatchString(value) {
		return fmt.Errorf(`%s: this looks like a number that a spreadsheet has formatted; export the column as text, or keep the value with ="…" in CSV or a string in JSON`, column)
	}
	return nil
}

// add takes a record, or notes what is wrong with it.
func (f *File) add(line int, r record) {
	row, err := f.rowOf(r)
	if row.Line = line; err != nil {
		f.Problems = append(f.Problems, Problemf(line, "%s", err))
		return
	}
	if f.names[row.Account] == "" {
		f.names[row.Account] = row.Name
	}
	bareURL, _ := weburl.CutUserInfo(row.URL)
	byURL, byUID := [2]string{row.Account, "url " + bareURL}, [2]string{row.Account, "uid " + row.UID}
	for _, i := range slices.Concat(f.byIdentity[byURL], f.byIdentity[byUID]) {
		earlier := f.Rows[i]
		switch {
		case sameWebhook(earlier, row):
			f.Notes = append(f.Notes, fmt.Sprintf("Line %d repeats line %d, and is skipped.", line, earlier.Line))
		case earlier.UID == "" || row.UID == "":
			f.Problems = append(f.Problems, Problemf(line, "line %d has the same account and URL; merge the two, or give each a uid", earlier.Line))
		case earlier.UID == row.UID:
			f.Problems = append(f.Problems, Problemf(line, "uid: line %d has the same account and uid", earlier.Line))
		default:
			continue
		}
		return
	}
	if row.Account != "" && row.URL != "" { // otherwise the server says what is missing
		f.byIdentity[byURL] = append(f.byIdentity[byURL], len(f.Rows))
	}
	if row.Account != "" && row.UID != "" {
		f.byIdentity[byUID] = append(f.byIdentity[byUID], len(f.Rows))
	}
	f.Rows = append(f.Rows, row)
}

func sameWebhook(a, b Row) bool {
	a.Line, a.Name = b.Line, b.Name
	return reflect.DeepEqual(a, b)
}

func (f *File) rowOf(r record) (row Row, err error) {
	for _, column := range exactColumns {
		if f.guessedEncoding && utf8.RuneCountInString(r[column]) != len(r[column]) {
			return row, fmt.Errorf("%s: the encoding of this value is not certain; save the file as UTF-8", column)
		}
	}
	oneLine := func(text string) string { return strings.Join(strings.Fields(text), " ") }
	row = Row{
		Account:     r["account"],
		Name:        oneLine(r["name"]),
		URL:         r["url"],
		Secret:      r["secret"],
		EventTypes:  textenc.List(r["event_types"]),
		Format:      r["format"],
		UID:         r["uid"],
		Description: oneLine(r["description"]),
	}
	if r["event_types"] != "" && len(row.EventTypes) == 0 {
		return row, errors.New("event_types: the list is empty, which may mean all or none; write * for all")
	}
	for _, column := range []string{"enabled", "disabled"} {
		word := strings.ToLower(r[column])
		value, known := booleans[word]
		if column == "enabled" && !known {
			value, known = states[word]
		}
		if word != "" && !known {
			return row, fmt.Errorf("%s: write true or false", column)
		}
		if known && (row.Enabled == nil || *row.Enabled) { // if the two disagree, it is disabled
			row.Enabled = new(value == (column == "enabled"))
		}
	}
	return row, nil
}

var (
	booleans = map[string]bool{
		"true": true, "t": true, "yes": true, "y": true, "1": true, "on": true,
		"false": false, "f": false, "no": false, "n": false, "0": false, "off": false,
	}
	states = map[string]bool{"enabled": true, "active": true, "disabled": false, "inactive": false}
)
