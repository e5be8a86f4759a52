package servertest

import (
	"html"
	"net/url"
	"regexp"
	"strings"
)

var (
	// Identifier matches the parts of a path that differ between pages of one kind.
	Identifier     = regexp.MustCompile(`/([a-z]{2,3}_[0-9a-z]{20,}|\d+|[a-z_]+\.[a-z_]+\.[a-z_.]+|[a-z_]+\.[a-z_]{4,})`)
	linkPattern    = regexp.MustCompile(` (?:href|src|hx-get|data-page)="(/[^"]*)"`)
	addressPattern = regexp.MustCompile(` (?:href|src|action|hx-get|hx-post|data-page|data-url)="(/[^"]*)"`)
)

// Crawl follows the links from a page to one page of each kind, and expects a 200 of each. It returns
// those that are HTML.
func (v Visitor) Crawl(start string) (pages []Page) {
	v.t.Helper()
	seen := map[string]bool{}
	firstOfKind := func(link Link) bool {
		kind := Identifier.ReplaceAllString(link.To.Path, "/ID") + link.To.Query().Get("part")
		first := !seen[kind]
		seen[kind] = true
		return first
	}
	v.FollowLinks([]string{v.Base + start}, firstOfKind, func(_ Link, page Page) []string {
		if page.Want(200); page.IsHTML() {
			pages = append(pages, page)
		}
		return nil
	})
	return pages
}

// Link is an address, and the path of the page that has it.
type Link struct {
	From string
	To   *url.URL
}

// FollowLinks crawls from the start URLs, following the links for which wanted returns true. It calls visit
// for each page, which may return more paths to follow.
func (v Visitor) FollowLinks(start []string, wanted func(Link) bool, visit func(Link, Page) (more []string)) {
	v.t.Helper()
	var queue []Link
	add := func(from, address string) {
		to, err := url.Parse(address)
		Must(v.t, err)
		to.Fragment = ""
		if link := (Link{from, to}); wanted(link) {
			queue = append(queue, link)
		}
	}
	for _, address := range start {
		add("", address)
	}
	for ; len(queue) > 0; queue = queue[1:] {
		page := v.Open(queue[0].To.String())
		for _, path := range visit(queue[0], page) {
			add(page.Path, v.root+path)
		}
		if page.IsHTML() {
			for _, match := range linkPattern.FindAllStringSubmatch(page.HTML, -1) {
				add(page.Path, v.root+html.UnescapeString(match[1]))
			}
		}
	}
}

// IsHTML is false for a download, a style sheet and their like.
func (p Page) IsHTML() bool { return strings.HasPrefix(p.Header.Get("Content-Type"), "text/html") }

// Addresses returns every path that the page links to, loads or posts to.
func (p Page) Addresses() (paths []string) {
	for _, match := range addressPattern.FindAllStringSubmatch(p.HTML, -1) {
		paths = append(paths, html.UnescapeString(match[1]))
	}
	return paths
}
