package release

import (
	"fmt"
	"go/ast"
	"go/importer"
	"go/parser"
	"go/token"
	"go/types"
	"io"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

const apiFile = "testdata/api.txt"

// The API is recorded as the Go project records its own: a line for each thing
// that a program can rely on. A compatible change only adds lines.
func TestTheGoAPIOnlyGrows(t *testing.T) {
	all := packages(t)
	load := importer.ForCompiler(token.NewFileSet(), "gc", func(path string) (io.ReadCloser, error) { return os.Open(all[path].Export) })
	var current []string
	for path, p := range all {
		if p.isPublic() {
			p.source(t, p.GoFiles...)
			current = append(current, describe(rig.Must(load.Import(path))(t))...)
		}
	}
	slices.Sort(current)
	recorded := strings.FieldsFunc(string(rig.Must(os.ReadFile(apiFile))(t)), func(r rune) bool { return r == '\n' || r == '\r' })
	if gone := missing(recorded, current); len(gone) > 0 {
		t.Fatalf("these were released, and have been removed or changed:\n%s", strings.Join(gone, "\n"))
	}
	if *update {
		rig.Check(t, os.WriteFile(apiFile, []byte(strings.Join(current, "\n")+"\n"), 0o600))
	} else if added := missing(current, recorded); len(added) > 0 {
		t.Errorf("to promise these for good, run this test with -update:\n%s", strings.Join(added, "\n"))
	}
}

func missing(wanted, in []string) []string {
	return slices.DeleteFunc(slices.Clone(wanted), func(line string) bool { return slices.Contains(in, line) })
}

func describe(p *types.Package) (lines []string) {
	add := func(format string, args ...any) {
		lines = append(lines, strings.TrimPrefix(p.Path(), module)+": "+fmt.Sprintf(format, args...))
	}
	for _, name := range p.Scope().Names() {
		switch o := p.Scope().Lookup(name); o := o.(type) {
		case *types.Const:
			if o.Exported() {
				add("const %s %s = %s", name, typeText(o.Type()), o.Val().ExactString())
			}
		case *types.TypeName:
			if o.Exported() {
				describeType(name, o.Type(), add)
			}
		default:
			if o.Exported() {
				add("%s %s", name, typeText(o.Type()))
			}
		}
	}
	return lines
}

func describeType(name string, t types.Type, add func(string, ...any)) {
	if types.Comparable(t) {
		add("type %s is comparable", name)
	}
	switch u := t.Underlying().(type) {
	case *types.Struct:
		add("type %s struct", name)
		for i := range u.NumFields() {
			if f := u.Field(i); f.Exported() {
				add("%s", strings.TrimSpace(fmt.Sprintf("field %s.%s %s %s", name, f.Name(), typeText(f.Type()), jsonTag(u.Tag(i)))))
			}
		}
	case *types.Interface:
		// One line for all, since a new method breaks those who implement it.
		var methods []string
		for m := range u.Methods() {
			methods = append(methods, m.Name()+" "+typeText(m.Type()))
		}
		add("type %s interface { %s }", name, strings.Join(methods, "; "))
		return
	default:
		add("type %s %s", name, typeText(u))
	}
	for m := range types.NewMethodSet(types.NewPointer(t)).Methods() {
		receiver := "*" + name
		if types.NewMethodSet(t).Lookup(m.Obj().Pkg(), m.Obj().Name()) != nil {
			receiver = name
		}
		if m.Obj().Exported() {
			add("method %s.%s %s", receiver, m.Obj().Name(), typeText(m.Type()))
		}
	}
}

func jsonTag(tag string) string {
	if value, ok := reflect.StructTag(tag).Lookup("json"); ok {
		return "json:" + value
	}
	return ""
}

// typeText leaves out the names of parameters, which are free to change.
func typeText(t types.Type) string {
	s, ok := t.(*types.Signature)
	if !ok {
		return types.TypeString(t, (*types.Package).Name)
	}
	list := func(tuple *types.Tuple) string {
		var texts []string
		for v := range tuple.Variables() {
			texts = append(texts, typeText(v.Type()))
		}
		return strings.Join(texts, ", ")
	}
	variadic := map[bool]string{true: "..."}[s.Variadic()]
	return strings.TrimSuffix(fmt.Sprintf("func(%s%s) (%s)", list(s.Params()), variadic, list(s.Results())), " ()")
}

func TestTheRecordTellsABreakFromAnAddition(t *testing.T) {
	record := func(source string) []string {
		files := token.NewFileSet()
		file := rig.Must(parser.ParseFile(files, "p.go", "package p;"+source, 0))(t)
		return describe(rig.Must(new(types.Config).Check("p", files, []*ast.File{file}, nil))(t))
	}
	for _, c := range []struct {
		before, after string
		breaks        bool
	}{
		{"func F(a int) {}", "func F(b int) {}; func G() {}", false},
		{"type T struct{ A int }", "type T struct{ A, B int }; func (T) M() {}", false},
		{"func F(a int) {}", "func F(a int64) {}", true},
		{"func F(a ...int) {}", "func F(a []int) {}", true},
		{"const C = 1", "const C = 2", true},
		{"type I interface{ A() }", "type I interface{ A(); B() }", true},
		{"type T struct{ A int }", "type T struct{ A int; b []int }", true},
		{"type T struct{ A int `json:\"a\"` }", "type T struct{ A int `json:\"b\"` }", true},
		{"type T int; func (T) M() {}", "type T int; func (*T) M() {}", true},
	} {
		rig.Equal(t, c.before+" → "+c.after+" breaks", len(missing(record(c.before), record(c.after))) > 0, c.breaks)
	}
}
