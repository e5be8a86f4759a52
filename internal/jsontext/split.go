package jsontext

import (
	"bytes"
	"iter"
	"slices"
)

// These functions take valid JSON. They skip over a string with IndexByte, where a parser reads each of its bytes.

const whiteSpace = " \t\r\n"

// Items yields the items of an array, or the members of an object with their names, without the white space around them.
func Items(container []byte) iter.Seq[[]byte] {
	return func(yield func([]byte) bool) {
		depth, start := 0, 0
		for i := 0; i < len(container); i++ {
			switch container[i] {
			case '"':
				i = EndOfString(container, i)
			case '{', '[':
				if depth++; depth == 1 {
					start = i + 1
				}
			case '}', ']':
				if depth--; depth == 0 {
					if last := bytes.Trim(container[start:i], whiteSpace); len(last) > 0 {
						yield(last)
					}
					return
				}
			case ',':
				if depth == 1 {
					if !yield(bytes.Trim(container[start:i], whiteSpace)) {
						return
					}
					start = i + 1
				}
			}
		}
	}
}

// Member splits an item of an object into its name, with its quotes and escapes, and its value.
func Member(item []byte) (name, value []byte) {
	if len(item) == 0 {
		return nil, nil
	}
	end := min(EndOfString(item, 0)+1, len(item))
	return item[:end], bytes.TrimLeft(item[end:], whiteSpace+":")
}

// Cut returns an object without the members that have exactly this name, and the value of the last of them, or nil.
func Cut(object []byte, name string) (rest, value []byte) {
	var kept [][]byte
	for item := range Items(object) {
		if quoted, v := Member(item); string(quoted[1:len(quoted)-1]) == name {
			value = v
		} else {
			kept = append(kept, item)
		}
	}
	return slices.Concat([]byte("{"), bytes.Join(kept, []byte(",")), []byte("}")), value
}
