package xrpl

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/affected"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/audit"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// FollowsAccounts reports whether [Config].Follow is [FollowAccounts].
func (s *Source) FollowsAccounts() bool { return s.config.Follow == FollowAccounts }

// ReadAccounts is [Source.Read] for only the ledgers in which one of the accounts
// appears, as the servers' account_tx has it. Each is fetched whole, and checked
// like any other. The rest are passed over by batches without records, except
// while nearly every ledger is needed or no server offers account_tx.
//
// A ledger that a server turns out to have left out is named as missed, and
// emitted late, in a batch without a checkpoint. That carries over from one call
// to the next, and to Read, if the feed is a [pipeline.Notebook].
func (s *Source) ReadAccounts(ctx context.Context, accounts []string, after pipeline.Checkpoint, feed pipeline.Feed) error {
	f := s.newFollower(ctx, after, feed)
	f.watched, f.selective = map[string]bool{}, true
	for _, account := range accounts {
		if _, err := ledger.AccountID(account); err != nil {
			s.config.logger().Warn("a watched account is in no ledger, as it is not a classic address", "error", err.Error())
			continue
		}
		f.watched[account] = true
	}
	f.accounts = slices.Sorted(maps.Keys(f.watched))
	if !s.streams() {
		s.unstreamed.Do(func() {
			s.config.logger().Warn(fmt.Sprintf("no XRPL server is ws(s), so the watched accounts are asked about only every %s, "+
				"and a deposit can take that long", s.config.searchEvery()))
		})
	}
	return f.run(ctx)
}

// follower is one call of Read or ReadAccounts: a session, or one after another
// as it changes between reading some ledgers and all.
type follower struct {
	*Source
	feed     pipeline.Feed
	reporter *reporter
	// notebook is nil for a feed that is none. It has the validators as they were
	// after savedChanges.
	notebook     pipeline.Notebook
	savedChanges uint64
	book         *audit.Book
	resumed      bool
	// next is the first ledger not emitted, or 0 for the newest.
	next       uint64
	parentHash string

	// watched is nil in Read.
	watched  map[string]bool
	accounts []string
	// selective is set while ledgers are passed over.
	selective bool
	// Of the last seen ledgers, needed had a watched account. The choice stands
	// until so many have been seen.
	seen, needed, sample uint64
}

// usualSample is some four minutes of ledgers.
const usualSample = 64

var (
	errUnsearchable = errors.New("no server offers account_tx")
	errUnsaved      = errors.New("the validators have changed")
)

func (s *Source) newFollower(ctx context.Context, after pipeline.Checkpoint, feed pipeline.Feed) *follower {
	notebook, _ := feed.(pipeline.Notebook)
	return &follower{
		Source: s, feed: feed, notebook: notebook, reporter: &reporter{feed: feed, logger: s.config.logger()}, book: audit.Open(ctx, notebook),
		next: s.firstAfter(after), parentHash: after.Hash, sample: usualSample,
	}
}

func (f *follower) run(ctx context.Context) error {
	if err := f.restoreValidators(ctx); err != nil {
		return err
	}
	f.resume(f.next)
	for {
		if err := f.runSession(ctx); errors.Is(err, errUnsearchable) {
			f.config.logger().Warn("reading every ledger, because no XRPL server in use offers account_tx")
			f.selective, f.seen, f.needed, f.sample = false, 0, 0, 16*usualSample
		} else if err != nil {
			return err
		}
	}
}

// resume tells the book where reading starts, once that is known.
func (f *follower) resume(first uint64) {
	if f.resumed || first == 0 {
		return
	}
	f.resumed = true
	if f.book.Resume(first); f.watched != nil {
		f.book.Watch(first, f.accounts)
	}
}

// runSession returns nil when the other way of reading has become the better.
func (f *follower) runSession(ctx context.Context) error {
	run := f.newSession(ctx, f.next, math.MaxUint64)
	run.parentHash, run.reporter = f.parentHash, f.reporter
	run.readLate(f.book.Owed())
	if f.selective {
		run.search = newSearch(f.accounts)
	}
	if trail := f.trail.Swap(nil); trail != nil {
		run.walk.trail = *trail
	}
	defer func() { f.trail.Store(new(run.walk.trail)) }()
	defer run.start()()

	interrupt := func() error {
		switch {
		case f.validatorsUnsaved():
			return errUnsaved
		case run.search != nil && run.unsearchable():
			f.next, f.parentHash = run.next, run.parentHash // all before it has been emitted
			return errUnsearchable
		}
		return nil
	}
	for {
		if err := f.saveValidators(ctx); err != nil {
			return err
		}
		ready, err := run.take(interrupt)
		if errors.Is(err, errUnsaved) {
			continue
		} else if err != nil {
			return err
		}
		owed := f.enter(ready, run)
		all := batches(ready)
		all[len(all)-1].Missed = owed
		if all[len(all)-1].Notes, err = f.book.Notes(); err != nil {
			return err
		}
		if err := f.feed.Emit(ctx, all...); err != nil {
			return err
		}
		run.release(ready, owed)
		f.validators.Forget(uint32(max(f.next, usualSample) - usualSample)) // a late ledger may still use the rest
		if f.reconsider() {
			return nil
		}
	}
}

// enter puts ledgers into the book, and returns those that are newly owed.
func (f *follower) enter(ready []*fetched, run *session) (owed []uint64) {
	for _, got := range ready {
		if index := got.Checkpoint.LedgerIndex; index != 0 {
			f.resume(index - got.passedBefore)
			f.next, f.parentHash, f.seen = index+1, got.Checkpoint.Hash, f.seen+got.passedBefore+1
		}
		if owed = append(owed, f.audit(f.book, got)...); f.needs(got) {
			f.needed++
		}
	}
	for _, index := range run.overheardBefore(f.next) {
		// The session has had the same accounts throughout, so any of them will do.
		if len(f.accounts) > 0 && f.book.Claim(audit.Omission{Ledger: index, Account: f.accounts[0]}) {
			f.config.logger().Warn(leftOut, "ledger", index, "shown_by", "the accounts stream")
			owed = append(owed, index)
		}
	}
	return owed
}

// needs reports whether a watched account appears in a ledger.
func (f *follower) needs(got *fetched) bool {
	if len(f.watched) == 0 {
		return false
	}
	for tx := range got.transactions {
		for account := range affected.Accounts(tx.Meta) {
			if f.watched[account] {
				return true
			}
		}
	}
	return false
}

// reconsider reports whether it has changed between reading some ledgers and
// all. The two thresholds are far apart, so that it does not go back and forth.
func (f *follower) reconsider() bool {
	if f.watched == nil || f.seen < f.sample {
		return false
	}
	was := f.selective
	switch share := float64(f.needed) / float64(f.seen); {
	case was && share >= 0.9:
		f.selective = false
		f.config.logger().Warn("reading every ledger, because the watched accounts appear in nearly all", "appear_in", f.needed, "of", f.seen)
	case !was && share < 0.5:
		f.selective = true
		f.config.logger().Info("reading only the watched accounts' ledgers again", "appear_in", f.needed, "of", f.seen)
	}
	f.seen, f.needed, f.sample = 0, 0, usualSample
	return f.selective != was
}
