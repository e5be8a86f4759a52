package terms

import (
	"regexp"
	"slices"
	"strings"

	"github.com/tidwall/gjson"

	"github.com/sealpost/sealpost/internal/scope"
)

const month = `(?:jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|sep(?:tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?)`

var (
	// aroundValue matches mailto: before a value, and a possessive after it.
	aroundValue = regexp.MustCompile(`^mailto:|['’]s$`)
	parameters  = regexp.MustCompile(`^\w+=[^=&][^&]*(?:&\w+=[^&]*)*$`)
	timeOrDate  = regexp.MustCompile(`(?i)^(?:\d\d?:\d\d(?::\d\d)?(?:[ap]m)?|\d\d?[ap]m|\d\d?[./]\d\d?[./]\d{4}|\d{4}-\d\d-\d\d(?:T[\d:.+Z-]+)?)$`)
	spelledDate = regexp.MustCompile(`(?i)\s(?:\d\d?(?:st|nd|rd|th|\.)? ` + month + `|` + month + ` \d\d?(?:st|nd|rd|th)?)(?:,? 20\d\d)?\b`)
)

// Values extracts likely ids, addresses and domains from a longer text, such as the number in "Where is order 4711?" or the
// host of a URL. It returns times and dates only if there is nothing else.
func Values(typed string) []string {
	text := normalWidth(typed)
	if object := gjson.Parse(text); object.IsObject() && gjson.Valid(text) {
		return valuesAmong(leavesOf(object), typed)
	}
	words := wordsOf(text)
	if len(words) == 1 && !parameters.MatchString(words[0]) {
		return valuesAmong([]string{scope.Host(bareValue(words[0]))}, typed)
	}
	undated := valuesAmong(wordsOf(spelledDate.ReplaceAllString(text, " ")), typed)
	if undated = slices.DeleteFunc(undated, timeOrDate.MatchString); len(undated) > 0 {
		return undated
	}
	return valuesAmong(words, typed)
}

func valuesAmong(words []string, typed string) (values []string) {
	whole := Unwrap(typed)
	for _, word := range words {
		for _, value := range parameterValues(word) {
			value = bareValue(value)
			if value != whole && strings.ContainsAny(value, "0123456789@._") && !slices.Contains(values, value) {
				values = append(values, value)
			}
		}
	}
	return values
}

func bareValue(word string) string {
	return Unwrap(aroundValue.ReplaceAllString(Unwrap(strings.Trim(word, "?!:*{}")), ""))
}

// parameterValues takes a=1&b=2 apart, and returns any other word as it is.
func parameterValues(word string) (values []string) {
	if !parameters.MatchString(word) {
		return []string{word}
	}
	for parameter := range strings.SplitSeq(word, "&") {
		_, value, _ := strings.Cut(parameter, "=")
		values = append(values, value)
	}
	return values
}

func leavesOf(value gjson.Result) (leaves []string) {
	if value.Type != gjson.JSON {
		return []string{value.String()}
	}
	for _, member := range value.ForEach {
		leaves = append(leaves, leavesOf(member)...)
	}
	return leaves
}
