package ownformats

import (
	"encoding/json"
	"fmt"
	"sync"

	"github.com/sealpost/sealpost/internal/formats"
	"github.com/sealpost/sealpost/models/internal/storage"
)

type formatRow struct{ name, definition string }

// parsedFormats caches formats by the text of their row. The row is read every time, so an edit takes effect at once on every node.
type parsedFormats struct {
	mu    sync.Mutex
	byRow map[formatRow]*formats.Format
}

const maxParsedFormats = 500

func (p *parsedFormats) parse(row formatRow) (*formats.Format, error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if format, found := p.byRow[row]; found {
		return format, nil
	}
	var definition formats.Definition
	if err := json.Unmarshal([]byte(row.definition), &definition); err != nil {
		return nil, err
	}
	format, err := formats.Define(row.name, definition)
	if err != nil {
		return nil, err
	}
	if p.byRow == nil || len(p.byRow) >= maxParsedFormats {
		p.byRow = map[formatRow]*formats.Format{}
	}
	p.byRow[row] = format
	return format, nil
}

// All returns the operator's formats, by name.
func All(c storage.Conn) ([]*formats.Format, error) {
	return loadFormats(c, "SELECT name, definition FROM formats ORDER BY "+c.Store.DB.InByteOrder("name"))
}

// Find returns a built-in format or one of the operator's, or nil if there is none of that name.
func Find(c storage.Conn, name string) (*formats.Format, error) {
	if format, builtIn := formats.Lookup(name); builtIn {
		return format, nil
	}
	found, err := loadFormats(c, "SELECT name, definition FROM formats WHERE name = ?", storage.SanitizeText(storage.Keyword(name), 100))
	if len(found) == 0 {
		return nil, err
	}
	return found[0], nil
}

func loadFormats(c storage.Conn, query string, args ...any) ([]*formats.Format, error) {
	rows, err := storage.Collect(c, func(r *formatRow) []any { return []any{&r.name, &r.definition} }, query, args...)
	if err != nil {
		return nil, err
	}
	all := make([]*formats.Format, len(rows))
	for i, row := range rows {
		if all[i], err = storage.PerStore[parsedFormats](c.Store).parse(row); err != nil {
			return nil, fmt.Errorf("read the format %s: %w", row.name, err)
		}
	}
	return all, nil
}
