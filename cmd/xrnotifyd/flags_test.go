package main

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
)

var update = flag.Bool("update", false, "record additions to the command line")

func describeCommand(node *kong.Node, path string) []string {
	lines := []string{path}
	for _, f := range node.Flags {
		kind := map[bool]string{false: " VALUE"}[f.IsBool()] + map[bool]string{true: ", required"}[f.Required]
		lines = append(lines, fmt.Sprintf("%s --%s%s", path, f.Name, kind))
		for _, variable := range f.Envs {
			lines = append(lines, fmt.Sprintf("%s --%s $%s", path, f.Name, variable))
		}
	}
	for i, p := range node.Positional {
		lines = append(lines, fmt.Sprintf("%s argument %d%s", path, i+1, map[bool]string{true: ", required"}[p.Required]))
	}
	for _, child := range node.Children {
		lines = append(lines, describeCommand(child, path+" "+child.Name)...)
	}
	return lines
}

func TestTheCommandLineOnlyGrows(t *testing.T) {
	const file = "testdata/commands.txt"
	current := describeCommand(newParser(&terminal.Streams{}).Model.Node, "xrnotifyd")
	recorded := strings.FieldsFunc(string(must(os.ReadFile(file))(t)), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range recorded {
		if !slices.Contains(current, line) {
			t.Fatalf("this was released, and has been removed or changed: %s", line)
		}
	}
	if *update {
		check(t, os.WriteFile(file, []byte(strings.Join(current, "\n")+"\n"), 0o600))
	} else if len(current) != len(recorded) {
		t.Error("the command line has grown; to promise that for good, run this test with -update")
	}
}

func TestTheDocsHaveEveryFlagOfServe(t *testing.T) {
	page := string(must(os.ReadFile("../../docs/daemon.md"))(t))
	commands := newParser(&terminal.Streams{}).Model.Children
	for _, command := range commands {
		if !strings.Contains(page, "`"+command.Name) {
			t.Errorf("the command %s is not in the docs", command.Name)
		}
	}
	for _, f := range commands[slices.IndexFunc(commands, func(n *kong.Node) bool { return n.Name == "serve" })].Flags {
		row := "| `--" + f.Name + "` |"
		if f.Default != "" {
			row += " `" + f.Default + "` |"
		}
		if !strings.Contains(page, row) {
			t.Errorf("the docs lack the row %s", row)
		}
	}
}

func TestTheConfigFileOfTheDocsStarts(t *testing.T) {
	t.Parallel()
	_, text, _ := strings.Cut(string(must(os.ReadFile("../../docs/daemon.md"))(t)), "```yaml\n")
	text, _, _ = strings.Cut(text, "```")
	// Its names are replaced by loopback, so that not even a look-up leaves the machine.
	text = strings.NewReplacer("shop.example", "127.0.0.1:9", "./logplugin", must(logPlugin())(t)).Replace(text)
	p := launch(t, nil, append([]string{"DEPOSITS_SECRET=" + secret, "AMQP_URL=amqp://127.0.0.1:9/"},
		serveArgs(t, sqliteFile(t), "--no-source", "--config", writeFile(t, "xrnotify.yaml", []byte(text)))...)...).serving()
	var list struct{ Data []struct{} }
	if p.call(adminKey, "GET", "/v1/webhooks", "", &list); len(list.Data) != 2 {
		t.Errorf("%d webhooks, want 2", len(list.Data))
	}
}
