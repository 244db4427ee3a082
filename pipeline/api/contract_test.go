package api_test

import (
	"bytes"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/xrnotifyd/xrnotify/pipeline/api"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/rig"
)

var update = flag.Bool("update", false, "record the OpenAPI documents, if they keep what was recorded")

// terms is a document as statements. A later version keeps every promise, and
// makes a new demand only about something that is itself new.
type terms struct {
	doc      document
	promises map[string]bool
	// demands holds, for each, the promise that it is about.
	demands map[string]string
}

func termsOf(doc document) terms {
	t := terms{doc, map[string]bool{}, map[string]string{}}
	for path, methods := range doc.Paths {
		for method, op := range methods {
			route := strings.ToUpper(method) + " " + path
			t.promises[route], t.promises[route+" "+op.Description] = true, true
			for _, p := range op.Parameters {
				t.addInput(route, route+" "+p.In+" "+p.Name, p.Required, p.Schema)
			}
			if body := op.RequestBody; body != nil {
				t.addInput(route, route+" body", body.Required, body.json())
			}
			for status, answer := range op.Responses {
				t.add(route+" "+status, answer.json(), false)
			}
		}
	}
	return t
}

func (t terms) addInput(parent, place string, required bool, s *schema) {
	if required {
		t.demands[place+" is required"] = parent
	}
	t.add(place, s, true)
}

func (t terms) add(place string, s *schema, isInput bool) {
	if t.promises[place] = true; s == nil {
		return
	}
	if s.Ref != "" {
		s = t.doc.Components.Schemas[path.Base(s.Ref)]
	}
	for _, name := range regexp.MustCompile(`\w+`).FindAllString(string(s.Type), -1) {
		if t.promises[place+" can be "+name] = true; !isInput {
			t.demands[place+" can be "+name] = place
		}
	}
	if s.Format != "" {
		t.promises[place+" has the format "+s.Format] = true
	}
	for _, value := range s.Enum {
		t.promises[place+" has the value "+value] = true
	}
	if isInput && len(s.Enum) > 0 {
		t.demands[place+" is one of a list"] = place
	}
	for name, bound := range map[string]*float64{"minimum": s.Minimum, "maximum": s.Maximum} {
		if isInput && bound != nil {
			t.demands[fmt.Sprint(place, " has the ", name, " ", *bound)] = place
		}
	}
	for name, field := range s.Properties {
		required := slices.Contains(s.Required, name)
		if isInput {
			t.addInput(place, place+"."+name, required, field)
		} else if t.add(place+"."+name, field, false); required {
			t.promises[place+"."+name+" is always there"] = true
		}
	}
	if s.Items != nil {
		t.add(place+"[]", s.Items, isInput)
	}
	if values := new(schema); json.Unmarshal(s.AdditionalProperties, values) == nil {
		t.add(place+".*", values, isInput)
	}
}

func breaches(recorded, current document) (found []string) {
	was, is := termsOf(recorded), termsOf(current)
	for promise := range was.promises {
		if !is.promises[promise] {
			found = append(found, "no longer: "+promise)
		}
	}
	for demand, about := range is.demands {
		if was.demands[demand] == "" && was.promises[about] {
			found = append(found, "newly: "+demand)
		}
	}
	slices.Sort(found)
	return found
}

func TestTheRecordedContractIsKeptAndCurrent(t *testing.T) {
	anyone := newSite(t, sqliteStore(t), api.Config{}).with(t, "")
	for location, file := range recordings {
		var current bytes.Buffer
		rig.Check(t, json.Indent(&current, []byte(anyone.do("GET %s", location).body), "", "  "))
		recorded, err := os.ReadFile(file)
		if *update && errors.Is(err, fs.ErrNotExist) {
			recorded, err = []byte("{}"), nil
		}
		rig.Check(t, err)
		if found := breaches(parseDocument(t, string(recorded)), parseDocument(t, current.String())); len(found) > 0 {
			t.Errorf("this breaks clients of %s:\n%s", file, strings.Join(found, "\n"))
		} else if *update {
			rig.Check(t, os.WriteFile(file, current.Bytes(), 0o644))
		} else if !bytes.Equal(recorded, current.Bytes()) {
			t.Errorf("%s is out of date: go test ./pipeline/api -run RecordedContract -update", file)
		}
	}
}

func TestTheContractCheckTellsBreachesFromAdditions(t *testing.T) {
	text := string(rig.Must(os.ReadFile(recordings["/openapi.json"]))(t))
	for want, change := range map[string]func(document, map[string]*schema){
		"no longer: GET /v1/status":                       func(d document, _ map[string]*schema) { delete(d.Paths, "/v1/status") },
		"no longer: POST /v1/events 202":                  func(d document, _ map[string]*schema) { delete(d.Paths["/v1/events"]["post"].Responses, "202") },
		"no longer: GET /v1/webhooks query limit":         func(d document, _ map[string]*schema) { d.Paths["/v1/webhooks"]["get"].Parameters[0].Name = "size" },
		"newly: GET /v1/webhooks query limit is required": func(d document, _ map[string]*schema) { d.Paths["/v1/webhooks"]["get"].Parameters[0].Required = true },
		"no longer: GET /v1/deliveries/stats 200.total":   func(_ document, s map[string]*schema) { delete(s["Stats"].Properties, "total") },
		"newly: GET /v1/deliveries/stats 200.total can be null": func(_ document, s map[string]*schema) {
			s["Stats"].Properties["total"].Type = []byte(`["integer","null"]`)
		},
		"no longer: POST /v1/api-keys body.name can be string": func(_ document, s map[string]*schema) { s["NewKey"].Properties["name"].Type = []byte(`"integer"`) },
		"newly: POST /v1/api-keys body.tenant is required":     func(_ document, s map[string]*schema) { s["NewKey"].Required = append(s["NewKey"].Required, "tenant") },
		"no longer: GET /healthz 200.status has the value ok":  func(_ document, s map[string]*schema) { s["Probe"].Properties["status"].Enum = []string{"fine"} },
		"": func(d document, s map[string]*schema) {
			d.Paths["/v1/more-keys"] = d.Paths["/v1/api-keys"]
			s["NewKey"].Properties["note"], s["Stats"].Properties["median"] = &schema{}, &schema{Type: []byte(`"number"`)}
		},
	} {
		changed := parseDocument(t, text)
		change(changed, changed.Components.Schemas)
		if found := breaches(parseDocument(t, text), changed); (want == "") != (len(found) == 0) || (want != "" && !slices.Contains(found, want)) {
			t.Errorf("want %q, got %q", want, found)
		}
	}
}

func TestTheDocsListEveryRouteWithItsAccess(t *testing.T) {
	page := string(rig.Must(os.ReadFile("../../docs/api.md"))(t))
	operations := newSite(t, sqliteStore(t), api.Config{}).contract.operations
	for _, row := range regexp.MustCompile("(?m)^\\| `([A-Z]+ /\\S+)` \\| ([^|]+) \\|").FindAllStringSubmatch(page, -1) {
		rig.Equal(t, row[1], "Access: "+strings.ReplaceAll(row[2], "`", "")+".", operations[row[1]].Description)
		delete(operations, row[1])
	}
	for route := range operations {
		t.Errorf("docs/api.md has no row for %s", route)
	}
}
