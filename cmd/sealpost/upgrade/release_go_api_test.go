package upgrade_test

import (
	"fmt"
	"go/types"
	"strings"
	"testing"

	"golang.org/x/tools/go/packages"

	. "github.com/sealpost/sealpost/cmd/sealpost/servertest"
)

// apidiff cannot do this: it takes a type that has moved behind an alias for another, and does not
// look at its members. The types of models are all such aliases.
func TestReleaseKeepsItsGoNames(t *testing.T) {
	t.Parallel()
	checkNoneRemoved(t, "Go name", goNames(t, Released(t, "")), goNames(t, "../../.."))
}

// goNames lists what other modules can use of the module in a folder.
func goNames(t *testing.T, folder string) (names []string) {
	loaded, err := packages.Load(&packages.Config{Mode: packages.NeedName | packages.NeedTypes, Dir: folder}, "./...")
	Must(t, err)
	for _, p := range loaded {
		if p.Name == "main" || strings.Contains(p.PkgPath, "/internal/") {
			continue
		}
		for _, name := range p.Types.Scope().Names() {
			if object := p.Types.Scope().Lookup(name); object.Exported() {
				names = append(names, describeObject(p.PkgPath+"."+name, object)...)
			}
		}
	}
	return names
}

func describeObject(name string, object types.Object) []string {
	if constant, ok := object.(*types.Const); ok {
		return []string{fmt.Sprintf("%s %s = %s", name, typeString(object.Type()), constant.Val().ExactString())}
	}
	if _, isType := object.(*types.TypeName); !isType {
		return []string{name + " " + typeString(object.Type())}
	}
	var lines []string
	if structure, ok := object.Type().Underlying().(*types.Struct); ok {
		lines = append(lines, name+" struct")
		for field := range structure.Fields() {
			if field.Exported() {
				lines = append(lines, name+"."+field.Name()+" "+typeString(field.Type()))
			}
		}
	} else {
		lines = append(lines, name+" "+typeString(object.Type().Underlying()))
	}
	if types.Comparable(object.Type()) {
		lines = append(lines, name+" is comparable")
	}
	for receiver, kind := range map[string]types.Type{"": object.Type(), "*": types.NewPointer(object.Type())} {
		for method := range types.NewMethodSet(kind).Methods() {
			if method.Obj().Exported() {
				lines = append(lines, receiver+name+"."+method.Obj().Name()+" "+typeString(method.Type()))
			}
		}
	}
	return lines
}

// releasedTypeNames maps each renamed type to its released name, which is an alias of it.
var releasedTypeNames = strings.NewReplacer("MatchResult", "Fate")

// typeString writes a type without the names of packages and parameters.
func typeString(kind types.Type) string {
	signature, ok := kind.(*types.Signature)
	if !ok {
		return releasedTypeNames.Replace(types.TypeString(kind, func(*types.Package) string { return "" }))
	}
	list := func(tuple *types.Tuple) (parts []string) {
		for v := range tuple.Variables() {
			parts = append(parts, typeString(v.Type()))
		}
		return parts
	}
	return fmt.Sprintf("func%v %v variadic=%t", list(signature.Params()), list(signature.Results()), signature.Variadic())
}
