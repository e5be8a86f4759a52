package servertest

import (
	"fmt"
	"strings"

	"github.com/sealpost/sealpost/internal/filter"
	"github.com/sealpost/sealpost/internal/placeholder"
)

// CostlyFilter returns the field of a filter at the limits of depth and values. Each n gives another.
// CostlyData fails it, but only after every condition has been tried. The last one takes "!".
func CostlyFilter(n int) string {
	const levels = 4 // the objects around the conditions, and the conditions' own
	conditions := make([]string, filter.MaxValues)
	for i := range conditions {
		conditions[i] = fmt.Sprintf(`{"%s":"%d-%d!"}`, []string{"$endsWith", "$startsWith", "$eq"}[i%3], n, i)
	}
	conditions[len(conditions)-1] = `"!"`
	inner := `{"$or":[` + strings.Join(conditions, ",") + "]}"
	return `"filter":{"data":` + strings.Repeat(`{"a":`, filter.MaxDepth-levels+1) + inner + strings.Repeat("}", filter.MaxDepth-levels+2)
}

// CostlyTemplate returns the field of a template with the most placeholders, of which some copy the whole data.
func CostlyTemplate(copies int) string {
	return `"template":[` + strings.Repeat(`"{{data}}",`, copies) + strings.Repeat(`"{{data.a.a.b}}",`, placeholder.MaxPlaceholders-copies) + "1]"
}

// CostlyData returns almost 1 MiB of unsorted short strings, at the path that CostlyFilter examines.
func CostlyData() string {
	const levels = filter.MaxDepth - 3
	var items strings.Builder
	for i := 0; items.Len() < 1<<20-1000; i++ {
		fmt.Fprintf(&items, `"%x",`, i*7919%200_003)
	}
	return strings.Repeat(`{"a":`, levels) + "[" + items.String() + "0]" + strings.Repeat("}", levels)
}
