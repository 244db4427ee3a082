package xrpl

import (
	"context"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/time/rate"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

// validatorsKey is the note that has the lists and manifests. It is stored data.
const validatorsKey = "xrpl/validators"

// keepLists fetches the validator lists until the session ends. It calls first
// after the first time.
func (s *session) keepLists(first func()) {
	waits, warnings := s.config.newBackoff(), rate.Sometimes{Interval: s.config.refreshEvery()}
	pause := func() time.Duration {
		if _, err := s.validators.Lists(time.Now()); err != nil {
			return waits.NextBackOff()
		}
		waits.Reset()
		return s.config.refreshEvery()
	}
	for wait, again := pause(), false; ; again = true {
		s.validators.Refresh(s.ctx, wait/2, s.config.RequestTimeout) // another session may just have
		if faults, _ := s.validators.Faults(); faults != "" && s.ctx.Err() == nil {
			warnings.Do(func() { s.config.logger().Warn("a validator list could not be refreshed", "error", faults) })
		}
		s.update(func() {
			// A server that was quicker than the first list has been asked about nobody.
			if again || slices.ContainsFunc(s.links, func(l *link) bool { return l.manifestsKnown.Load() }) {
				s.doubtManifests()
			}
		})
		first()
		if wait = pause(); sleep(s.ctx, wait) != nil {
			return
		}
	}
}

// doubtManifests has every server asked for the validators' manifests again.
func (s *session) doubtManifests() {
	for _, l := range s.links {
		l.manifestsKnown.Store(false)
		nudge(l.doubt)
	}
}

// hearValidators takes a validation or a manifest, on the connection's own goroutine.
func (s *session) hearValidators(a rpc.Result) {
	if s.verify == VerifyQuorum && (a.Data != "" && s.validators.HearValidation(a.Data) || a.Manifest != "" && s.validators.HearManifest(a.Manifest)) {
		s.update(func() {})
	}
}

// attendValidators subscribes to what validators send, and asks for their
// manifests: lists lag, and the stream has only the changes from now on.
func (w *watcher) attendValidators() {
	l := w.link
	if w.verify != VerifyQuorum {
		return
	}
	if l.Streams() && !w.hearsValidators && w.eavesdropping.due() {
		_, err := l.call(w.ctx, w.conn, rpc.SubscribeStreams("validations", "manifests"))
		if declines(err) {
			_, err = l.call(w.ctx, w.conn, rpc.SubscribeStreams("validations"))
		}
		w.eavesdropping.did(err, w.config.MaxBackoff)
		w.hearsValidators = err == nil
		w.update(func() { l.noValidations = err })
	}
	if !w.canvassing.due() || l.manifestsKnown.Swap(true) {
		return
	}
	all, failed := errgroup.WithContext(w.ctx)
	all.SetLimit(windowRequests)
	keys := w.validators.Validators(time.Now())
	for _, key := range keys {
		all.Go(func() error {
			if failed.Err() != nil {
				return nil
			}
			reply, err := l.call(w.ctx, w.conn, rpc.Manifest(key.String()))
			if err == nil {
				w.hearValidators(rpc.Result{Manifest: reply.Manifest})
			} else if kind, _ := rpc.Inspect(err); kind == rpc.Refused {
				return nil // it may know the other keys
			}
			return err
		})
	}
	err := all.Wait()
	if w.canvassing.did(err, w.config.MaxBackoff); err != nil && !declines(err) {
		l.manifestsKnown.Store(false)
	}
	w.update(func() { w.canvassed = w.canvassed || len(keys) > 0 })
}

// restoreValidators reads the stored lists, so that no older one is taken. It
// does so in every mode, since a replay may ask for a quorum.
func (f *follower) restoreValidators(ctx context.Context) error {
	if f.notebook == nil {
		return nil
	}
	stored, err := f.notebook.Note(ctx, validatorsKey)
	if err != nil {
		return err
	}
	if err := f.validators.Restore(stored); err != nil {
		f.config.logger().Error("some of the stored validator lists are damaged, and are left out", "error", err.Error())
	}
	return nil
}

func (f *follower) validatorsUnsaved() bool {
	return f.notebook != nil && f.validators.Changes() != f.savedChanges
}

// saveValidators stores a new list or manifest at once, and not with the next
// ledger: a revocation may be the very reason that none comes.
func (f *follower) saveValidators(ctx context.Context) error {
	if !f.validatorsUnsaved() {
		return nil
	}
	f.savedChanges = f.validators.Changes()
	return f.feed.Emit(ctx, pipeline.Batch{Notes: map[string][]byte{validatorsKey: f.validators.Save()}})
}
