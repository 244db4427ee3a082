package release

import (
	"bytes"
	"encoding/json"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

const (
	module = "github.com/xrnotifyd/xrnotify/"
	root   = "../../.."
)

var update = flag.Bool("update", false, "record additions to the Go API")

type listed struct {
	ImportPath, Name, Dir, Doc, Export string
	Standard                           bool
	GoFiles, Imports, Deps             []string
	TestGoFiles, XTestGoFiles          []string
}

var list = sync.OnceValues(func() ([]byte, error) {
	return exec.Command("go", "list", "-export", "-deps", "-json", module+"...").Output()
})

// packages returns the module's packages and all that they depend on, by path.
func packages(t *testing.T) map[string]listed {
	all := map[string]listed{}
	for decoder := json.NewDecoder(bytes.NewReader(rig.Must(list())(t))); decoder.More(); {
		var p listed
		rig.Check(t, decoder.Decode(&p))
		all[p.ImportPath] = p
		if strings.HasPrefix(p.ImportPath, module) {
			rig.Must(os.ReadDir(p.Dir))(t) // the test cache notices only what a test itself reads
		}
	}
	return all
}

func (p listed) isPublic() bool {
	return strings.HasPrefix(p.ImportPath, module) && p.Name != "main" && !strings.Contains(p.ImportPath, "/internal/")
}

func (p listed) source(t *testing.T, files ...string) (text string) {
	for _, file := range files {
		text += string(rig.Must(os.ReadFile(filepath.Join(p.Dir, file)))(t))
	}
	return text
}

func TestTheImportRulesOfTheArchitectureHold(t *testing.T) {
	const heavy = `cel\.dev|/huma/|go-plugin|grpc|amqp|prometheus|nats-io|franz-go|otel/sdk`
	all := packages(t)
	for _, rule := range []struct{ packages, mayNotLink string }{
		{`^pipeline$`, module + `(sources|classifiers|sinks|plugins|signing|pipeline/(api|metrics|catalogs|route/.|store/.))|modernc|websocket|` + heavy},
		{`^pipeline/(api|metrics|catalogs|route|retry|store)`, module + `(sources|classifiers|sinks|plugins)`},
		{`^(sinks|plugins)`, module + `(sources|classifiers)`},
		{`^(sources|classifiers)`, module + `(sinks|plugins)|` + heavy},
		{`^sinks/(broker|jsonl|webhook)$`, heavy},
		{`^signing$`, `^[^/]*\.`},
		{`^examples/minimal$`, heavy},
		{`^cmd/xrnotifyd$`, `pipelinetest|internal/rig|chromedp`},
	} {
		subjects, forbidden, checked := regexp.MustCompile(rule.packages), regexp.MustCompile(rule.mayNotLink), 0
		for path, p := range all {
			if name, ours := strings.CutPrefix(path, module); ours && subjects.MatchString(name) {
				checked++
				if i := slices.IndexFunc(p.Deps, forbidden.MatchString); i >= 0 {
					t.Errorf("%s links %s", name, p.Deps[i])
				}
			}
		}
		if checked == 0 {
			t.Errorf("no package matches %s", rule.packages)
		}
	}
}

// layers is the engine's packages, from the bottom. Each imports only earlier lines.
var layers = [][]string{
	{"jsondepth", "typed", "persist"},
	{"model"},
	{"relay", "tracing", "catalog", "vault", "sqlstore"},
	{"registry", "alert", "move"},
	{"delivery", "routing"},
	{"intake", "replay", "membership", "watch"},
	{"upkeep"},
	{"manage"},
	{"engine"},
}

func TestTheEnginesImportsRunOneWay(t *testing.T) {
	const internal = module + "pipeline/internal/"
	layerOf := func(name string) int {
		return slices.IndexFunc(layers, func(names []string) bool { return slices.Contains(names, name) })
	}
	for path, p := range packages(t) {
		name, ours := strings.CutPrefix(path, internal)
		if !ours || slices.ContainsFunc(p.Imports, func(i string) bool { return i == "testing" }) || name == "release" {
			continue
		}
		if layerOf(name) < 0 {
			t.Errorf("%s is in no layer", name)
		}
		for _, imported := range p.Imports {
			other, isPart := strings.CutPrefix(imported, internal)
			switch {
			case imported == module+"pipeline", isPart && layerOf(other) >= layerOf(name):
				t.Errorf("%s imports %s, which is not below it", name, imported)
			case other == "sqlstore" && name != "engine" && name != "move", imported == "go.uber.org/fx" && name != "engine":
				t.Errorf("%s imports %s, which is for the engine alone", name, imported)
			}
		}
	}
}

func TestEveryPublicPackageHasADocAndAnExample(t *testing.T) {
	for path, p := range packages(t) {
		if p.isPublic() && (p.Doc == "" || !strings.Contains(p.source(t, slices.Concat(p.TestGoFiles, p.XTestGoFiles)...), "\nfunc Example")) {
			t.Errorf("%s lacks a package doc or an example", path)
		}
	}
}

func TestTheDocsNameRealTestsAndFiles(t *testing.T) {
	var tests string
	for path, p := range packages(t) {
		if strings.HasPrefix(path, module) {
			tests += p.source(t, slices.Concat(p.GoFiles, p.TestGoFiles, p.XTestGoFiles)...)
		}
	}
	for _, page := range slices.Concat(rig.Must(filepath.Glob(root+"/*.md"))(t), rig.Must(filepath.Glob(root+"/docs/*.md"))(t)) {
		text := string(rig.Must(os.ReadFile(page))(t))
		for _, name := range regexp.MustCompile("`(Test[A-Z]\\w*)(?:/(\\w+))?`").FindAllStringSubmatch(text, -1) {
			if !strings.Contains(tests, " "+name[1]+"(") || !strings.Contains(tests, `"`+name[2]+`"`) {
				t.Errorf("%s names %s, which does not exist", page, name[0])
			}
		}
		for _, link := range regexp.MustCompile(`\]\(([\w./-]+)(?:#[\w-]+)?\)`).FindAllStringSubmatch(text, -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), link[1])); err != nil {
				t.Errorf("%s has a broken link: %v", page, err)
			}
		}
	}
}
