package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"
)

const clean = `db: file.db
xrpl_url: [ws://127.0.0.1:1, ws://127.0.0.1:2]
no_source: true
retention: 7d
retry_schedule: [1s, 2m]
plugins:
  chat:
    path: ./chat
    settings: {url: "${CHAT}", retries: 3, ratio: 1.50, on: true, none: null, list: [a]}
webhooks:
  - &base
    name: café
    secret: 007
    event_types: "*"
    retry_schedule: []
    headers: {X-Token: "$${kept}"}
  - <<: *base
    name: second
    is_active: no
`

func loadText(t testing.TB, s Settings, text string, flags ...string) (*Config, error) {
	s.Config = filepath.Join(t.TempDir(), "c.yaml")
	if err := os.WriteFile(s.Config, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	c, err := Load(s, flags)
	if err == nil {
		c.Config = ""
	}
	return c, err
}

func TestAFileAsPeopleSaveItReadsLikeACleanOne(t *testing.T) {
	t.Setenv("CHAT", `a "quoted": #secret`)
	want, err := loadText(t, Settings{}, clean)
	if err != nil {
		t.Fatal(err)
	}
	second := want.Webhooks[1]
	got := fmt.Sprintln(want.DB, want.XRPLURLs, want.NoSource, time.Duration(want.Retention), want.RetrySchedule.Waits(), want.Plugins[0].Name, string(want.Plugins[0].Settings),
		second.Name, second.Secret, second.EventTypes, *second.IsActive, second.RetrySchedule.Waits() != nil, second.Headers)
	if got != `file.db [ws://127.0.0.1:1 ws://127.0.0.1:2] true 168h0m0s [1s 2m0s] chat {"url":"a \"quoted\": #secret","retries":3,"ratio":1.50,"on":true,"none":null,"list":["a"]} second 007 [*] false true map[X-Token:${kept}]`+"\n" {
		t.Fatalf("the clean file reads as %s", got)
	}

	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy) string {
		text, _ := unicode.UTF16(order, mark).NewEncoder().String(strings.ReplaceAll(clean, "\n", "\r\n"))
		return text
	}
	for name, text := range map[string]string{
		"byte-order mark":       "\ufeff" + clean,
		"CRLF":                  strings.ReplaceAll(clean, "\n", "\r\n"),
		"UTF-16":                utf16(unicode.LittleEndian, unicode.UseBOM),
		"UTF-16, big-endian":    utf16(unicode.BigEndian, unicode.UseBOM),
		"UTF-16 without a mark": utf16(unicode.LittleEndian, unicode.IgnoreBOM),
		"blank lines":           "\n# settings\n---\n" + strings.ReplaceAll(clean, "\n", "  \n\n"),
		"spelling":              strings.NewReplacer("xrpl_url", "XRPL-URL", "no_source: true", "No-Source: Yes", "7d", "7D", "[1s, 2m]", "1s, 2m").Replace(clean),
	} {
		got, err := loadText(t, Settings{}, text)
		if err != nil || !reflect.DeepEqual(got.Settings, want.Settings) || !reflect.DeepEqual(got.Declarations, want.Declarations) {
			t.Errorf("%s reads differently: %v", name, err)
		}
	}
	if _, err := loadText(t, Settings{}, strings.ReplaceAll(clean, "é", "\xe9")); err == nil || !strings.Contains(err.Error(), "line 12: this is neither UTF-8") {
		t.Errorf("a legacy code page gave %v", err)
	}
}

func TestAFlagBeatsAVariableBeatsTheFile(t *testing.T) {
	t.Setenv("XRNOTIFY_LISTEN", "variable:1")
	parsed := Settings{Database: Database{DB: "flag"}, Listen: "variable:1", EgressProxy: "default", TLSKey: "default"}
	c, err := loadText(t, parsed, "db: file\nlisten: file:1\negress_proxy: file", "db")
	if err != nil {
		t.Fatal(err)
	}
	if got := fmt.Sprintln(c.DB, c.Listen, c.EgressProxy, c.TLSKey); got != "flag variable:1 file default\n" {
		t.Errorf("got %s", got)
	}
}

func TestEveryFlagHasItsVariable(t *testing.T) {
	for key, field := range fieldsOf(reflect.TypeFor[Settings]()) {
		if got, want := field.Tag.Get("env"), "XRNOTIFY_"+strings.ToUpper(key); got != want {
			t.Errorf("%s has the variable %q, want %s", key, got, want)
		}
	}
}

func FuzzLoad(f *testing.F) {
	for _, seed := range []string{clean, "", "# only a comment", "a: &a [*a]", "plugins: &p {x: {settings: *p}}", "db: !!str\n", "db: |\n  x\n---\ndb: y", "[1]", "? [a]\n: b"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := loadText(t, Settings{}, text); err != nil && !strings.Contains(err.Error(), "c.yaml") {
			t.Errorf("the error does not name the file: %v", err)
		}
	})
}

func TestWhatWillNotDoAsWrittenIsWarnedOf(t *testing.T) {
	t.Setenv("EMPTY", "")
	t.Setenv("CHAT", "set")
	if c, err := loadText(t, Settings{}, clean); err != nil || len(c.Warnings) > 0 {
		t.Errorf("the clean file gave %v, %v", c.Warnings, err)
	}
	for setting, want := range map[string]string{
		`filter:`:                         "line 3: webhooks[0].filter: has no value",
		`account_role: ""`:                "line 3: webhooks[0].account_role: is empty",
		`headers: {A: "Bearer ${EMPTY}"}`: "webhooks[0].headers.A: the environment variable EMPTY is empty",
		`secret: $HUNTER2`:                "only the form ${NAME}",
		`secret: ${HUNTER2:-x}`:           "only the form ${NAME}",
		`secret: !HUNTER2 x`:              "YAML tag",
		`timeout: 0s`:                     "line 3: webhooks[0].timeout: is 0",
		`max_in_flight: 0`:                "max_in_flight: is 0",
		`name: other`:                     `its key "hook" is ignored`,
	} {
		c, err := loadText(t, Settings{}, "webhooks:\n  hook:\n    "+setting+"\n")
		if err != nil {
			t.Fatal(err)
		}
		if got := fmt.Sprint(c.Warnings); len(c.Warnings) != 1 || !strings.Contains(got, want) || strings.Contains(got, "HUNTER2") {
			t.Errorf("%s gave %s, want %q", setting, got, want)
		}
	}
}
