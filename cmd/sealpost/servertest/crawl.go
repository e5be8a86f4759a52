package servertest

import (
	"html"
	"net/url"
	"regexp"
	"strings"
)

var (
	// Identifier matches the parts of a path that differ between pages of one kind.
	Identifier = regexp.MustCompile(`/([a-z]{2,3}_[0-9a-z]{20,}|\d+|[a-z_]+\.[a-z_]+\.[a-z_.]+|[a-z_]+\.[a-z_]{4,})`)
	followed   = regexp.MustCompile(` (?:href|src|hx-get|data-page)="(/[^"]*)"`)
	addressed  = regexp.MustCompile(` (?:href|src|action|hx-get|hx-post|data-page|data-url)="(/[^"]*)"`)
)

// Crawl follows the links from a page to one page of each kind, and expects a 200 of each. It returns
// those that are HTML.
func (v Visitor) Crawl(start string) (pages []Page) {
	v.t.Helper()
	seen := map[string]bool{}
	for queue := []string{v.Base + start}; len(queue) > 0; queue = queue[1:] {
		u, err := url.Parse(queue[0])
		Must(v.t, err)
		kind := Identifier.ReplaceAllString(u.Path, "/ID") + u.Query().Get("part")
		if seen[kind] {
			continue
		}
		seen[kind] = true
		page := v.Open(queue[0])
		if page.Want(200); !strings.HasPrefix(page.Header.Get("Content-Type"), "text/html") {
			continue
		}
		pages = append(pages, page)
		for _, match := range followed.FindAllStringSubmatch(page.HTML, -1) {
			queue = append(queue, v.root+html.UnescapeString(match[1]))
		}
	}
	return pages
}

// Addresses returns every path that the page links to, loads or posts to.
func (p Page) Addresses() (paths []string) {
	for _, match := range addressed.FindAllStringSubmatch(p.HTML, -1) {
		paths = append(paths, html.UnescapeString(match[1]))
	}
	return paths
}
