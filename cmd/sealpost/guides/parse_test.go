package guides

import (
	"errors"
	"fmt"
	"regexp"
	"strings"
)

// step is shell code from a guide, with the output that the guide shows for it.
type step struct {
	place, mode, code, output string
}

// The modes of steps that a reader does not see as commands.
const (
	setup    = "setup"
	saveFile = "file"
)

func (s step) isCommand() bool { return s.mode != setup && s.mode != saveFile }

var (
	// element matches a setup comment, a fenced block with its comment, or a comment that belongs to neither.
	element = regexp.MustCompile("(?m)^ *<!-- test: setup\n(?P<setup>(?s:.*?))-->" +
		"|(?:^ *<!-- test: (?P<comment>.*) -->\n)?^(?P<indent> *)```(?P<language>.*)\n(?P<code>(?s:.*?))^ *```$" +
		"|(?P<stray><!-- test)")
	urlHost     = regexp.MustCompile(`("(?:token_)?url\\?": *\\?")?https?://([\w.-]+)`)
	exampleHost = regexp.MustCompile(`(^|\.)example\.com$`)
)

// parseGuide returns the steps of a page, as the package's comment describes them.
func parseGuide(name, page string) (steps []step, err error) {
	for _, match := range element.FindAllStringSubmatchIndex(page, -1) {
		group := func(name string) string { return string(element.ExpandString(nil, "$"+name, page, match)) }
		place := fmt.Sprintf("%s:%d", name, 1+strings.Count(page[:match[0]], "\n"))
		comment := group("comment")
		code := regexp.MustCompile("(?m)^"+group("indent")).ReplaceAllString(group("code"), "")
		switch {
		case group("stray") != "":
			err = errors.New("a test comment must stand directly before a block")
		case group("setup") != "":
			steps = append(steps, step{place: place, mode: setup, code: group("setup")})
			err = checkHosts(group("setup"))
		case comment == "output" && len(steps) == 0:
			err = errors.New("there is no command before this output")
		case comment == "output":
			steps[len(steps)-1].output += "…" + code
		case strings.HasPrefix(comment, "file "):
			save := fmt.Sprintf("printf %%s %s >%s", quote(code), quote(strings.TrimPrefix(comment, "file ")))
			steps = append(steps, step{place: place, mode: saveFile, code: save})
		case strings.HasPrefix(comment, "skip: "), strings.Contains(comment, ", needs "), comment == "" && group("language") != "sh":
		case group("language") == "sh" && (comment == "" || comment == "fails" || comment == "poll"):
			steps = append(steps, step{place: place, mode: comment, code: code})
			err = checkHosts(code)
		default:
			err = fmt.Errorf("unknown comment %q for a block of %q", comment, group("language"))
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", place, err)
		}
	}
	return steps, nil
}

// checkHosts allows URLs on loopback, and under example.com where they are not a webhook's destination.
func checkHosts(code string) error {
	for _, match := range urlHost.FindAllStringSubmatch(code, -1) {
		isDestination, host := match[1] != "", match[2]
		if host != "127.0.0.1" && (isDestination || !exampleHost.MatchString(host)) {
			return fmt.Errorf("a request to %s would leave the machine", host)
		}
	}
	return nil
}
