package daemon

import (
	"errors"
	"fmt"
	"log/slog"
	"os"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/config"
	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/ledgerfile"
	"github.com/xrnotifyd/xrnotify/sources/xrpl"
)

// LiveSource returns the source that follows the servers.
func LiveSource(c *config.Config, log *slog.Logger) (source *xrpl.Source, err error) {
	settings := xrpl.Config{Network: string(c.Network), FromLedger: c.FromLedger, Follow: xrpl.Follow(c.Follow), Logger: log}
	// The settings are added one by one, so that an error is put down to the right one.
	for _, step := range []struct {
		flag string
		add  func()
	}{
		{"xrpl-url", func() { settings.URLs = c.XRPLURLs }},
		{"validator-list", func() { settings.ValidatorLists = c.ValidatorLists }},
		{"validator-list-key", func() { settings.ValidatorListKeys = c.ValidatorListKeys }},
		{"verify", func() { settings.Verify = xrpl.Verify(c.Verify) }},
	} {
		step.add()
		if source, err = xrpl.New(settings); err != nil {
			return nil, c.At(step.flag, err)
		}
	}
	if len(c.ValidatorLists)+len(c.ValidatorListKeys) > 0 && settings.Verify != xrpl.VerifyQuorum {
		log.Warn("no signatures are checked, except in a replay that asks for quorum: --validator-list and --validator-list-key need --verify quorum")
	}
	return source, nil
}

// filesWithServer reads files, and has a server for replays of ledger ranges.
type filesWithServer struct {
	*ledgerfile.Source
	rangeReader
}

// rangeReader lends the files a server's history, and not its ways of following.
type rangeReader struct{ pipeline.HistorySource }

var _ pipeline.HistorySource = filesWithServer{}

// source returns nil for none. Of --no-source, --ledger-file and --xrpl-url the
// one from the highest layer decides, and within a layer the first.
func source(c *config.Config, log *slog.Logger) (pipeline.Source, error) {
	live, err := LiveSource(c, log)
	if err != nil {
		return nil, err
	}
	// ignore warns of each of the flags that was set, in whatever layer.
	ignore := func(why string, flags ...string) {
		for _, flag := range flags {
			if c.Layer(flag) != config.FromDefault {
				log.Warn("--" + flag + " is ignored, because " + why)
			}
		}
	}
	files, urls := c.Layer("ledger-file"), c.Layer("xrpl-url")
	if c.NoSource && c.Layer("no-source") >= max(files, urls) {
		ignore("--no-source reads no ledgers, not even for a replay", "xrpl-url", "ledger-file", "from-ledger", "follow", "network", "verify")
		return nil, nil
	}
	const precedence = " is set in a place that counts for more: a flag beats a variable, which beats the config file"
	if c.NoSource {
		ignore("--xrpl-url or --ledger-file"+precedence, "no-source")
	}
	if len(c.LedgerFiles) == 0 {
		return live, nil
	}
	if files < urls {
		ignore("--xrpl-url"+precedence, "ledger-file")
		return live, nil
	}
	ignore("--ledger-file reads its files whole", "from-ledger", "follow")
	if c.Verify == "quorum" {
		return nil, c.At("verify", errors.New("a quorum cannot be checked for --ledger-file, since a file has no signatures: use hashes or auto"))
	}
	for _, path := range c.LedgerFiles {
		if _, err := os.Stat(path); err != nil {
			return nil, fmt.Errorf("read the ledger file: %w", err)
		}
	}
	fromFiles := ledgerfile.New(string(c.Network), c.LedgerFiles...).WithLogger(log)
	if c.Verify == "hashes" {
		fromFiles = fromFiles.BinaryOnly()
	}
	if len(c.XRPLURLs) > 0 {
		log.Warn("--xrpl-url is not followed, because --ledger-file is read instead: it serves only replays of ledger ranges")
		return filesWithServer{fromFiles, rangeReader{live}}, nil
	}
	return fromFiles, nil
}
