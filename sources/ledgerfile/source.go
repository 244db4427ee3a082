package ledgerfile

import (
	"cmp"
	"context"
	"log/slog"
	"os"
	"slices"
	"sync"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// The most that goes into one Emit, unless a single ledger is more. Each Emit
// costs a commit, and all of it is in memory until then.
const (
	groupRecords = 1000
	groupBytes   = 2 << 20
)

// Source is a [pipeline.Source] that reads files. They may have gaps, and
// reading them does not move the checkpoint of a live source.
type Source struct {
	network string
	paths   []string
	log     *slog.Logger
	binary  bool
}

// New returns a source that reads the files and folders in order, as
// [ScanPath] does. An empty network means mainnet.
func New(network string, paths ...string) *Source {
	return &Source{network: cmp.Or(network, defaultNetwork), paths: slices.Clone(paths)}
}

// WithLogger returns a source that gives the warnings of a [Scanner] to this
// logger, and not to the default one.
func (s *Source) WithLogger(log *slog.Logger) *Source {
	return &Source{s.network, s.paths, log, s.binary}
}

// BinaryOnly returns a source that reads as a [Scanner] with that field does.
func (s *Source) BinaryOnly() *Source { return &Source{s.network, s.paths, s.log, true} }

// Network returns the network that the files are said to come from.
func (s *Source) Network() string { return s.network }

// Read emits every file from its start, whatever the checkpoint. It stops at
// the first fault, having emitted all that came before it.
func (s *Source) Read(ctx context.Context, _ pipeline.Checkpoint, feed pipeline.Feed) error {
	var (
		reader sync.WaitGroup
		fault  error
		groups = make(chan group)
	)
	defer reader.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// The next group is decoded while the last one is stored.
	reader.Go(func() {
		defer close(groups)
		fault = s.gather(ctx, groups)
	})
	for g := range groups {
		feed.Report(pipeline.SourceStatus{State: pipeline.SourceCatchingUp, Server: g.file})
		if err := feed.Emit(ctx, g.batches...); err != nil {
			return err
		}
	}
	return cmp.Or(ctx.Err(), fault)
}

// group is the batches of one Emit.
type group struct {
	batches        []pipeline.Batch
	file           string // of the last batch
	records, bytes int
}

func (s *Source) gather(ctx context.Context, groups chan<- group) error {
	var pending group
	defer pending.send(ctx, groups)
	for _, path := range s.paths {
		for file, err := range filesAt(path) {
			if err == nil {
				err = s.gatherFile(ctx, file, &pending, groups)
			}
			if err != nil {
				return err
			}
		}
	}
	return nil
}

func (s *Source) gatherFile(ctx context.Context, file string, pending *group, groups chan<- group) error {
	// A pipe's next value may be long in coming, so nothing waits for it.
	info, err := os.Stat(file)
	pipe := err == nil && !info.Mode().IsRegular()
	if pipe {
		pending.send(ctx, groups)
	}
	scanner := Scanner{Network: s.network, BinaryOnly: s.binary, Warn: func(warning string) {
		cmp.Or(s.log, slog.Default()).WarnContext(ctx, "a ledger file may be incomplete", "warning", warning)
	}}
	for batch, err := range scanner.scanFile(ctx, file) {
		if err = cmp.Or(ctx.Err(), err); err != nil {
			return err
		}
		size := 0
		for _, record := range batch.Records {
			size += len(record.Data)
		}
		if pending.records+len(batch.Records) > groupRecords || pending.bytes+size > groupBytes {
			pending.send(ctx, groups)
		}
		*pending = group{append(pending.batches, batch), file, pending.records + len(batch.Records), pending.bytes + size}
		if pipe {
			pending.send(ctx, groups)
		}
	}
	return nil
}

// send hands over the group, if it has anything, and empties it.
func (g *group) send(ctx context.Context, groups chan<- group) {
	if len(g.batches) == 0 {
		return
	}
	select {
	case groups <- *g:
	case <-ctx.Done():
	}
	*g = group{}
}
