package importfile

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strings"

	"github.com/sealpost/sealpost/internal/textenc"
)

// maxTitleLines is how far down the header may be.
const maxTitleLines = 30

func newReader(text string, separator rune) *csv.Reader {
	reader := csv.NewReader(strings.NewReader(text))
	reader.Comma = separator
	reader.FieldsPerRecord = -1
	reader.TrimLeadingSpace = separator != '\t' // which would count as space
	return reader
}

// splitLine takes a quote inside a value as it is.
func splitLine(line string, separator rune) []string {
	reader := newReader(line, separator)
	reader.LazyQuotes = true
	cells, _ := reader.Read() // it fails only for an empty line
	return cells
}

// findHeader returns the first line that names the columns account and url, or else the first that names one of them.
func findHeader(lines []string, c *columns) (index int, separator rune, found bool) {
	for i, line := range lines[:min(len(lines), maxTitleLines)] {
		for _, candidate := range ",;\t|" {
			headers := splitLine(line, candidate)
			account, url := c.has(headers, "account"), c.has(headers, "url")
			if account && url {
				return i, candidate, true
			}
			if !found && (account || url) {
				index, separator, found = i, candidate, true
			}
		}
	}
	return index, separator, found
}

// decoration matches the rules and the footer of a table as psql or mysql prints it.
var decoration = regexp.MustCompile(`^([-+| ]+|\(\d+ rows?\))$`)

func (f *File) readCSV(text string, c *columns) error {
	lines := strings.Split(text, "\n")
	index, separator, found := findHeader(lines, c)
	if !found {
		return errors.New("no line at the top names the columns account and url; add a header, or give their names like --column account=customer_id --column url=endpoint")
	}
	headers := splitLine(lines[index], separator)
	names := make([]string, len(headers))
	for i, header := range headers {
		if names[i] = c.meet(header); names[i] != "" && slices.Contains(names[:i], names[i]) {
			return fmt.Errorf("line %d: there are two columns for %s", index+1, names[i])
		}
	}
	t := table{File: f, names: names, separator: separator, lines: lines}
	t.isDump = separator == '\t' && dumpNull.MatchString(text)
	t.read(index+1, c)
	return nil
}

// table is a file whose header has been read.
type table struct {
	*File
	// names has Sealpost's name for each column, or "".
	names     []string
	separator rune
	lines     []string
	// isDump means that a database wrote it with tabs, and so with backslash escapes.
	isDump bool
}

// read reads the lines after the first offset.
func (t table) read(offset int, c *columns) {
	rest := strings.Join(t.lines[offset:], "\n")
	reader := newReader(rest, t.separator)
	for {
		cells, err := reader.Read()
		if errors.Is(err, io.EOF) {
			return
		}
		var line int
		if bad, ok := errors.AsType[*csv.ParseError](err); ok {
			line = offset + bad.StartLine
		} else {
			line, _ = reader.FieldPos(0)
			line += offset
		}
		if err != nil || slices.ContainsFunc(cells, t.holdsARow) {
			cells = t.splitMisquoted(line, errors.Is(err, csv.ErrBareQuote))
			// Start again on the next line, since an open quote has taken other rows with it.
			for ; offset < line; offset++ {
				_, rest, _ = strings.Cut(rest, "\n")
			}
			reader = newReader(rest, t.separator)
		}
		repeatsHeader := c.has(cells, "account") && c.has(cells, "url")
		if !repeatsHeader && !decoration.MatchString(t.lines[line-1]) {
			t.addCells(line, cells)
		}
	}
}

// holdsARow reports whether a quoted value runs on into what looks like another row.
func (t table) holdsARow(cell string) bool {
	_, later, _ := strings.Cut(cell, "\n")
	return strings.Contains(later, string(t.separator)+"http") || strings.HasPrefix(later, "http") && strings.ContainsRune(later, t.separator)
}

// splitMisquoted takes the quotes of a line as text, if that gives the right number of values. A database that writes tabs
// or bars quotes nothing. With commas, only a quote inside a value is safe to take so.
func (t table) splitMisquoted(line int, insideValue bool) []string {
	cells := strings.Split(t.lines[line-1], string(t.separator))
	quotesNothing := t.separator == '\t' || t.separator == '|'
	if !quotesNothing && insideValue {
		cells = splitLine(t.lines[line-1], t.separator)
	}
	if len(cells) == len(t.names) && (quotesNothing || insideValue) {
		return cells
	}
	t.Problems = append(t.Problems, Problemf(line, "a quoted value is not closed before the next separator; write a quote inside it twice"))
	return nil
}

var (
	nulls    = []string{`\N`, "NULL", "NaN"}
	dumpNull = regexp.MustCompile(`(?m)(^|\t)(\\N|NULL)($|\t)`)
	// textFormula is how an exporter keeps a spreadsheet from reading ="0042" as a number.
	textFormula = regexp.MustCompile(`^="([^"]*)"$`)
	// escaped matches a value that has backslashes, all of which could be a dump's escapes.
	escaped   = regexp.MustCompile(`^[^\\]*(\\[\\ntr][^\\]*)+$`)
	unescaper = strings.NewReplacer(`\\`, `\`, `\n`, "\n", `\t`, "\t", `\r`, "\r")
)

func (t table) addCells(line int, cells []string) {
	for i, cell := range cells {
		if cells[i] = textenc.Trim(cell); slices.Contains(nulls, cells[i]) {
			cells[i] = ""
		}
	}
	if strings.Join(cells, "") == "" {
		return
	}
	columns := len(t.names)
	if len(cells) > columns && strings.Join(cells[columns:], "") != "" {
		t.Problems = append(t.Problems, Problemf(line, "there are %d values for %d columns; put quotes around a value that has the separator in it", len(cells), columns))
		return
	}
	r := record{}
	for i, cell := range cells[:min(len(cells), columns)] {
		var err error
		if r[t.names[i]], err = t.valueOf(t.names[i], cell); err != nil {
			t.Problems = append(t.Problems, Problemf(line, "%s", err))
			return
		}
	}
	t.add(line, r)
}

func (t table) valueOf(column, cell string) (string, error) {
	if match := textFormula.FindStringSubmatch(cell); match != nil {
		return match[1], nil
	}
	switch {
	case t.separator != '\t' || !escaped.MatchString(cell):
		return cell, checkNumber(column, cell)
	case t.isDump:
		return unescaper.Replace(cell), nil
	case slices.Contains(exactColumns, column):
		return "", fmt.Errorf("%s: in a file with tabs, this backslash may or may not be an escape; export the table as CSV with commas", column)
	}
	return cell, nil
}
