package webhooks

import (
	"reflect"
	"strings"
	"testing"

	"github.com/uptrace/bun/dialect/sqlitedialect"
)

func TestSaveStateHasEveryColumnOfHealthAndLane(t *testing.T) {
	for _, part := range []reflect.Type{reflect.TypeFor[Health](), reflect.TypeFor[Lane]()} {
		for _, field := range sqlitedialect.New().Tables().Get(part).Fields {
			if !strings.Contains(strings.Join(strings.Fields(saveStateQuery), " "), " "+field.Name+" = ?") {
				t.Errorf("SaveState does not store %s.%s", part.Name(), field.GoName)
			}
		}
	}
}
