package main

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/alecthomas/kong"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/cmdline"
	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/terminal"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/xrpltest"
)

// It only parses: no command is run.
func TestEveryFlagAndArgumentRefusesAnEmptyValue(t *testing.T) {
	t.Parallel()
	parser, tried := newParser(&terminal.Streams{}), 0
	refuses := func(want string, args ...string) {
		tried++
		if _, _, err := cmdline.Parse(parser, args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", args, err, want)
		}
	}
	var walk func(*kong.Node, []string)
	walk = func(node *kong.Node, path []string) {
		for _, f := range node.Flags {
			if name := "--" + f.Name; !f.IsBool() {
				refuses(name+" is empty", append(path, name, "")...)
				refuses(name+" is empty", append(path, name+"= ")...)
			}
		}
		for i, argument := range node.Positional {
			refuses("<"+argument.Name+"> is empty", slices.Concat(path, slices.Repeat([]string{"1"}, i), []string{""})...)
		}
		for _, child := range node.Children {
			walk(child, slices.Concat(path, []string{child.Name}))
		}
	}
	if walk(parser.Model.Node, nil); tried < 200 {
		t.Errorf("only %d were tried", tried)
	}
	refuses("--account is empty", "webhooks", "create", "--account", "a", "--account", ",")
	refuses("<accounts> is empty", "webhooks", "add-accounts", "id", "a", "")
	refuses("--reset filter", "webhooks", "update", "id", "--filter", "")
	refuses("--reset egress-proxy", "serve", "--egress-proxy", "")
	refuses("none for no retries", "serve", "--retry-schedule", "")
	launch(t, nil, "classify", "").expect(2, "<file> is empty")
}

func TestTheStartUpLogNamesSettingsWithoutEffect(t *testing.T) {
	t.Parallel()
	env := []string{"XRNOTIFY_RETENTON=hunter2", "XRNOTIFY_ENCRYPTION_KEY=", "XRNOTIFY_SERVICE_HOST=x", "XRNOTIFY_SERVER=", "XRNOTIFY_TLS_CERT=missing.pem"}
	p := launch(t, nil, append(env, serveArgs(t, sqliteFile(t), "--no-source", "--from-ledger", "0", "--reset", "tls-cert", "--retention", "1h", "--retention", "2h",
		"--unmatched-retention", "3h", "--catalog", "custody,", "--retry-schedule", "none", "--config", writeFile(t, "c.yaml", []byte("log_level:\n")))...)...).serving()
	for _, warning := range []string{
		`XRNOTIFY_RETENTON: .*did you mean XRNOTIFY_RETENTION\?`, "XRNOTIFY_ENCRYPTION_KEY: is empty", "--from-ledger: is 0",
		"--retention: is given more than once", "--unmatched-retention: is longer", "--catalog: has an empty entry", "c.yaml: line 1: log_level: has no value",
	} {
		p.await(&p.stderr, "WARN.*"+warning)
	}
	if log := p.stderr.String(); strings.Contains(log, "hunter2") || strings.Contains(log, "XRNOTIFY_SERV") {
		t.Errorf("it logged %s", log)
	}
}

func TestADeclaredWebhookTakesItsAccountsFromAFileBesideTheConfig(t *testing.T) {
	t.Parallel()
	ann, ben := xrpltest.Address("ann"), xrpltest.Address("ben")
	config := newReceiver(t, nil).config(t, "/, accounts_file: wallets.csv, account_filters: ["+ann+"]")
	start := func(sheet string) *process {
		check(t, os.WriteFile(filepath.Join(filepath.Dir(config), "wallets.csv"), []byte(sheet), 0o600))
		return launch(t, nil, serveArgs(t, sqliteFile(t), "--no-source", "--config", config)...)
	}
	start("name;address\r\n").expect(2, "line 2: webhooks[0].accounts_file", "no accounts")
	start("name;address\r\nBen;"+ben[:30]).expect(2, "wallets.csv: line 2")
	var list struct {
		Data []struct {
			Accounts []string `json:"account_filters"`
		}
	}
	start("\ufeffname;address\r\nBen;"+ben+"\r\n").serving().call(adminKey, http.MethodGet, "/v1/webhooks", "", &list)
	if got := fmt.Sprint(list.Data); got != "[{["+ann+" "+ben+"]}]" {
		t.Errorf("the accounts are %s", got)
	}
}

func TestSecretMakesANewStandardWebhooksSecret(t *testing.T) {
	t.Parallel()
	first, second := launch(t, nil, "secret").expect(0).stdout.String(), launch(t, nil, "secret").expect(0).stdout.String()
	encoded, ok := strings.CutPrefix(first, "whsec_")
	if key, err := base64.StdEncoding.DecodeString(encoded); !ok || err != nil || len(key) != 32 || first == second {
		t.Errorf("it printed %q and %q", first, second)
	}
}
