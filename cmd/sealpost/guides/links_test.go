package guides

import (
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

var (
	fencedBlock = regexp.MustCompile("(?ms)^ *```.*?^ *```$")
	codeSpan    = regexp.MustCompile("`[^`\n]*`")
	link        = regexp.MustCompile(`\]\(([^)\s]+)\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

func TestLinksResolve(t *testing.T) {
	t.Parallel()
	pages := markdownPages(t)
	for name, text := range pages {
		for _, target := range links(name, text) {
			file, anchor, _ := strings.Cut(target, "#")
			if _, err := os.Stat(path.Join(repository, file)); err != nil {
				t.Errorf("%s links to %s, which does not exist", name, file)
			} else if anchor != "" && !slices.Contains(anchors(pages[file]), anchor) {
				t.Errorf("%s links to %s, but there is no such heading", name, target)
			}
		}
	}
}

func TestIndexListsEveryPage(t *testing.T) {
	t.Parallel()
	const index = "docs/README.md"
	pages := markdownPages(t)
	listed := links(index, pages[index])
	for name := range pages {
		if strings.HasPrefix(name, "docs/") && name != index && !slices.Contains(listed, name) {
			t.Errorf("%s does not link to %s", index, name)
		}
	}
}

// markdownPages returns the text of each page without its fenced blocks, by its path in the repository.
func markdownPages(t *testing.T) map[string]string {
	t.Helper()
	pages := map[string]string{}
	Must(t, fs.WalkDir(os.DirFS(repository), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && slices.Contains([]string{".git", "bin", "dist", "node_modules"}, entry.Name()):
			return fs.SkipDir
		case strings.HasSuffix(name, ".md"):
			pages[name] = fencedBlock.ReplaceAllString(readFile(t, path.Join(repository, name)), "")
		}
		return nil
	}))
	return pages
}

// links returns the targets of a page's relative links, as paths in the repository with their anchors.
func links(name, text string) (targets []string) {
	for _, match := range link.FindAllStringSubmatch(codeSpan.ReplaceAllString(text, ""), -1) {
		switch target := match[1]; {
		case strings.Contains(target, ":"):
		case strings.HasPrefix(target, "#"):
			targets = append(targets, name+target)
		default:
			targets = append(targets, path.Join(path.Dir(name), target))
		}
	}
	return targets
}

// anchors returns the anchors that GitHub gives to a page's headings.
func anchors(text string) (names []string) {
	seen := map[string]int{}
	for _, match := range heading.FindAllStringSubmatch(text, -1) {
		title := strings.ToLower(link.ReplaceAllString(match[1], ""))
		anchor := strings.ReplaceAll(notInAnchor.ReplaceAllString(title, ""), " ", "-")
		if seen[anchor]++; seen[anchor] > 1 {
			anchor = fmt.Sprintf("%s-%d", anchor, seen[anchor]-1)
		}
		names = append(names, anchor)
	}
	return names
}
