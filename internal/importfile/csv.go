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
	offset := index + 1
	reader := newReader(strings.Join(lines[offset:], "\n"), separator)
	for {
		cells, err := reader.Read()
		bad, _ := errors.AsType[*csv.ParseError](err)
		var line int
		switch {
		case errors.Is(err, io.EOF):
			return nil
		case err == nil:
			line, _ = reader.FieldPos(0)
			line += offset
		case errors.Is(err, csv.ErrBareQuote) && bad.StartLine == bad.Line:
			line = offset + bad.Line
			cells = splitLine(lines[line-1], separator)
		default: // start again on the next line, since the open quote has taken other rows with it
			offset += bad.StartLine
			f.Problems = append(f.Problems, Problemf(offset, "a quoted value is not closed before the next separator; write a quote inside it twice"))
			reader = newReader(strings.Join(lines[offset:], "\n"), separator)
			continue
		}
		repeatsHeader := c.has(cells, "account") && c.has(cells, "url")
		if !repeatsHeader && !decoration.MatchString(lines[line-1]) {
			f.addCells(line, names, cells)
		}
	}
}

var (
	nulls = []string{`\N`, "NULL", "NaN"}
	// textFormula is how an exporter keeps a spreadsheet from reading ="0042" as a number.
	textFormula = regexp.MustCompile(`^="([^"]*)"$`)
)

func (f *File) addCells(line int, names, cells []string) {
	for i, cell := range cells {
		if cells[i] = textenc.Trim(cell); slices.Contains(nulls, cells[i]) {
			cells[i] = ""
		}
	}
	if strings.Join(cells, "") == "" {
		return
	}
	if len(cells) > len(names) && strings.Join(cells[len(names):], "") != "" {
		f.Problems = append(f.Problems, Problemf(line, "there are %d values for %d columns; put quotes around a value that has the separator in it", len(cells), len(names)))
		return
	}
	r := record{}
	for i, cell := range cells[:min(len(cells), len(names))] {
		if err := checkNumber(names[i], cell); err != nil {
			f.Problems = append(f.Problems, Problemf(line, "%s", err))
			return
		}
		r[names[i]] = textFormula.ReplaceAllString(cell, "$1")
	}
	f.add(line, r)
}
