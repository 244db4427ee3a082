package config

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"reflect"
	"strings"
	"unicode/utf8"

	"github.com/goccy/go-yaml"
	"github.com/goccy/go-yaml/ast"
	"github.com/goccy/go-yaml/parser"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/textfile"
	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Error is a fault in the settings, found before anything has started.
type Error struct {
	// Place is a flag, a variable or a file.
	Place string
	Err   error
}

func (e *Error) Error() string {
	if e.Place == "" {
		return e.Err.Error()
	}
	return e.Place + ": " + e.Err.Error()
}

func (e *Error) Unwrap() error { return e.Err }

// Layer is where a setting came from. A higher one wins.
type Layer int

// The layers.
const (
	FromDefault Layer = iota
	FromFile
	FromEnvironment
	FromFlag
)

// Config is everything that the daemon is told.
type Config struct {
	Settings
	Declarations
	AdminKey, EncryptionKey string
	// Warnings is the settings that will not do what they seem to say.
	Warnings []pipeline.Warning

	// lines has the line of every value in the file, by a path such as
	// "webhooks[0].url".
	lines  map[string]int
	layers map[string]Layer
	// only, if set, is the one key of the file that is read.
	only string
}

// Variables names the settings that have no flag.
var Variables = []string{"XRNOTIFY_ADMIN_KEY", "XRNOTIFY_ENCRYPTION_KEY", "XRNOTIFY_NEW_ENCRYPTION_KEY"}

// Clear makes a setting that has no default as if nothing had set it.
func (c *Config) Clear(flag string) {
	delete(c.layers, keyOf(flag))
	v := reflect.ValueOf(&c.Settings).Elem()
	v.FieldByIndex(fieldsOf(v.Type())[keyOf(flag)].Index).SetZero()
}

// Load completes the settings, which flags and the environment have set, from
// the file that they name. flags holds the names of the flags that were given.
func Load(s Settings, flags []string) (*Config, error) { return load(s, flags, "") }

// LoadDatabase is Load for a command that needs only the database. It reads no
// other key of the file, so the daemon's secrets need not be at hand.
func LoadDatabase(d Database, flags []string) (*Config, error) {
	return load(Settings{Database: d}, flags, "db")
}

func load(s Settings, flags []string, only string) (*Config, error) {
	c := &Config{
		Settings: s, only: only, lines: map[string]int{}, layers: map[string]Layer{},
		AdminKey: strings.TrimSpace(os.Getenv("XRNOTIFY_ADMIN_KEY")), EncryptionKey: os.Getenv("XRNOTIFY_ENCRYPTION_KEY"),
	}
	var file struct {
		Settings
		Declarations
	}
	if s.Config != "" {
		if err := c.readFile(&file); err != nil {
			return nil, err
		}
		if len(c.lines) == 0 && only == "" {
			c.Warnings = append(c.Warnings, pipeline.Warning{Field: s.Config, Message: "has no settings, so the defaults apply and no webhook is declared"})
		}
	}
	if _, nested := c.lines["config"]; nested {
		return nil, c.At("config", errors.New("one config file cannot name another"))
	}
	c.Declarations = file.Declarations
	for _, flag := range flags {
		c.layers[keyOf(flag)] = FromFlag
	}
	merged, filed := reflect.ValueOf(&c.Settings).Elem(), reflect.ValueOf(file.Settings)
	for key, field := range fieldsOf(merged.Type()) {
		_, inFile := c.lines[key]
		switch {
		case c.layers[key] == FromFlag:
		case os.Getenv(field.Tag.Get("env")) != "":
			c.layers[key] = FromEnvironment
		case inFile:
			c.layers[key] = FromFile
			merged.FieldByIndex(field.Index).Set(filed.FieldByIndex(field.Index))
		}
	}
	return c, c.completeWebhooks()
}

// Layer returns where a setting came from.
func (c *Config) Layer(flag string) Layer { return c.layers[keyOf(flag)] }

// At gives an error its place: a flag's name, or the path of a value in the
// file. A path that the file lacks gets the line of what would hold it.
func (c *Config) At(path string, err error) error {
	if key := keyOf(path); c.layers[key] == FromFlag {
		return &Error{Place: "--" + path, Err: err}
	} else if c.layers[key] == FromEnvironment {
		return &Error{Place: "XRNOTIFY_" + strings.ToUpper(key), Err: err}
	}
	for known := keyOf(path); known != ""; known = known[:max(strings.LastIndexAny(known, ".["), 0)] {
		if line, ok := c.lines[known]; ok {
			return c.atLine(line, fmt.Errorf("%s: %w", path, err))
		}
	}
	return &Error{Place: "--" + path, Err: err}
}

func (c *Config) atLine(line int, err error) error {
	return &Error{Place: c.Config, Err: fmt.Errorf("line %d: %w", line, err)}
}

func (c *Config) readFile(into any) error {
	raw, err := os.ReadFile(c.Config)
	if err != nil {
		return &Error{Err: fmt.Errorf("read the config file: %w", err)}
	}
	text := textfile.Decode(raw)
	if i := bytes.IndexFunc(text, func(r rune) bool { return r == utf8.RuneError || r == 0 }); i >= 0 {
		return c.atLine(1+bytes.Count(text[:i], []byte("\n")), errors.New("this is neither UTF-8 nor UTF-16: save the file as UTF-8"))
	}
	file, err := parser.ParseBytes(text, 0)
	if err != nil {
		// The library's own text quotes the lines around, which may hold secrets.
		if fault, ok := errors.AsType[yaml.Error](err); ok && fault.GetToken() != nil {
			return c.atLine(fault.GetToken().Position.Line, errors.New(explain(fault.GetMessage())))
		}
		return &Error{Place: c.Config, Err: errors.New("this is not YAML")}
	}
	d, read := decoder{config: c, anchors: map[string]ast.Node{}}, false
	for _, doc := range file.Docs {
		if doc.Body == nil || doc.Body.Type() == ast.DirectiveType {
			continue
		}
		if read {
			return c.atLine(lineOf(doc.Body), errors.New("a second YAML document starts here; the file can have only one"))
		}
		if err := d.decode(doc.Body, reflect.ValueOf(into).Elem(), ""); err != nil {
			return err
		}
		read = true
	}
	return nil
}

func explain(message string) string {
	switch {
	case strings.Contains(message, "alias") || strings.Contains(message, "unexpected scalar"):
		return message + `; if you mean the wildcard, put it in quotes: "*"`
	case strings.Contains(message, "must be specified"):
		return message + `; inside brackets or braces, a variable needs quotes: "${VAR}"`
	}
	return message
}
