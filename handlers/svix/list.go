package svix

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/sealpost/sealpost/models"
)

// list is a page. Iterator continues after its last item, and PrevIterator before its first. Done means that there are no
// more items in the requested direction.
type list[T any] struct {
	Data         []T     `json:"data"`
	Iterator     *string `json:"iterator"`
	PrevIterator *string `json:"prevIterator"`
	Done         bool    `json:"done"`
}

// paging is a request for a page.
type paging struct {
	// Window is in the direction of the scan, which is the reverse of the list's order if backwards is set.
	models.Window
	backwards bool
	// iterator is the parameter without its leading "-".
	iterator string
}

// The orders of a list.
const (
	ascending  = "ascending"
	descending = "descending"
)

// pagingByName is paging for a list whose iterators are not positions.
func (p *parameters) pagingByName(defaultOrder string) paging {
	var page paging
	limit, err := strconv.Atoi(cmp.Or(p.text("limit"), strconv.Itoa(models.DefaultPageSize)))
	if err != nil || limit < 1 || limit > models.MaxPageSize {
		p.addError("limit", fmt.Sprintf("enter a number from 1 to %d", models.MaxPageSize))
	}
	page.Limit = limit
	order := cmp.Or(strings.ToLower(p.text("order")), defaultOrder)
	if order != ascending && order != descending {
		p.addError("order", "choose ascending or descending")
	}
	page.iterator, page.backwards = strings.CutPrefix(p.text("iterator"), "-")
	if page.iterator == "" && p.text("after") != "" && p.text("before") == "" { // the page must start right after that time
		page.backwards = true
	}
	page.OldestFirst = (order == ascending) != page.backwards
	return page
}

const iteratorFormat = "it%d_%d"

func iteratorAt(p models.Position) string { return fmt.Sprintf(iteratorFormat, p.Major, p.Minor) }

func iteratorOfRow(id int64) string { return iteratorAt(models.Position{Major: id}) }

func (p *parameters) paging(defaultOrder string) paging {
	page := p.pagingByName(defaultOrder)
	if page.iterator == "" {
		return page
	}
	if _, err := fmt.Sscanf(page.iterator, iteratorFormat, &page.From.Major, &page.From.Minor); err != nil || iteratorAt(page.From) != page.iterator {
		p.addError("iterator", "this is not an iterator that this server gave out")
	}
	return page
}

// pageOf returns a page of items, which must be sorted oldest first. compare compares an item with the iterator.
func pageOf[T any](page paging, items []T, compare func(T) int) models.Rows[T] {
	items = slices.Clone(items)
	beyond := 1
	if !page.OldestFirst {
		slices.Reverse(items)
		beyond = -1
	}
	if page.iterator != "" {
		items = slices.DeleteFunc(items, func(item T) bool { return compare(item) != beyond })
	}
	return models.Rows[T]{Items: items[:min(len(items), page.Limit)], More: len(items) > page.Limit}
}

func listOf[M, T any](page paging, rows models.Rows[M], iteratorOf func(M) string, convert func(M) T) list[T] {
	if page.backwards {
		slices.Reverse(rows.Items)
	}
	l := list[T]{Data: make([]T, len(rows.Items)), Done: !rows.More}
	for i, item := range rows.Items {
		l.Data[i] = convert(item)
	}
	if len(rows.Items) > 0 {
		l.Iterator = new(iteratorOf(rows.Items[len(rows.Items)-1]))
		l.PrevIterator = new("-" + iteratorOf(rows.Items[0]))
	}
	return l
}
