package trust_test

import (
	"bytes"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/synth"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
)

var (
	now       = time.Date(2026, 3, 1, 0, 0, 0, 0, time.UTC)
	header    = codec.Header{Index: 9, CloseTime: codec.Seconds(now)}
	vote      = synth.Vote{Ledger: synth.Ledger{Header: header}.ID(), Time: now}
	publisher = synth.NewSigner("publisher")
	second    = synth.NewSigner("second publisher")
	five      = synth.NewSigners("validator", 5)
)

func list(sequence uint32, validators ...synth.Signer) synth.List {
	return synth.List{Sequence: sequence, Expires: now.Add(24 * time.Hour), Validators: validators}
}

func newRegistry(t testing.TB, documents ...[]byte) *trust.Registry {
	r := trust.NewRegistry(publisher.Master, second.Master)
	for _, document := range documents {
		must(r.AddList(document, now))(t)
	}
	return r
}

func restarted(t *testing.T, r *trust.Registry) *trust.Registry {
	again := newRegistry(t)
	if err := again.Restore(r.Save()); err != nil || !bytes.Equal(again.Save(), r.Save()) {
		t.Fatalf("the restored registry differs, or has the error %v", err)
	}
	return again
}

// cast sends the signers' votes, and returns the tally.
func cast(t *testing.T, r *trust.Registry, signers ...synth.Signer) trust.Tally {
	for _, s := range signers {
		_, _, _ = r.AddValidation(s.Validation(vote)) // the tally shows what counted
	}
	return must(r.Tally(vote.Ledger, now))(t)
}

func TestOnlyFullVotesOfDistinctListedValidatorsCount(t *testing.T) {
	r := newRegistry(t, publisher.Publish(list(1, append(five[:5:5], five[0])...)))
	cast(t, r, five[:3]...)
	later, partial, fork, shifted := vote, vote, vote, vote
	later.Time, partial.Partial, fork.Ledger.Hash, shifted.Ledger.Index = now.Add(time.Second), true, codec.Hash{1}, 10
	good := five[3].Validation(vote)
	for name, data := range map[string]string{
		"a repeat":      five[0].Validation(later),
		"a stranger's":  synth.NewSigner("stranger").Validation(vote),
		"a partial one": five[3].Validation(partial),
		"another hash":  five[3].Validation(fork),
		"another index": five[3].Validation(shifted),
		"a forged one":  altered(good, len(good)-1),
		"no validation": "22",
	} {
		if _, _, _ = r.AddValidation(data); cast(t, r) != (trust.Tally{Signed: 3, Needed: 4, Listed: 5}) || len(r.Validated(0, now)) > 0 {
			t.Fatalf("after %s, %s", name, cast(t, r))
		}
	}
	if got := cast(t, r, five[3]); !got.Reached() || len(r.Validated(9, now)) != 1 || len(r.Validated(10, now)) != 0 {
		t.Errorf("at last, %s", got)
	}
	if r.Forget(10); cast(t, r).Signed != 0 {
		t.Error("votes outlived Forget")
	}
}

func TestAReplacedOrRevokedKeyNeverCountsAgain(t *testing.T) {
	r, rotated := newRegistry(t, publisher.Publish(list(1, five...))), five[0].Rotated()
	cast(t, r, five...)
	if v, _, err := r.AddValidation(rotated.Validation(vote)); !errors.Is(err, trust.ErrUnlisted) || v.Key != rotated.Signing {
		t.Errorf("a key with no manifest gave %v", err)
	}
	for i, m := range [][]byte{rotated.Manifest(), five[1].Revocation(), five[0].Manifest(), five[1].Rotated().Manifest(), synth.NewSigner("stranger").Manifest()} {
		if changed := must(r.AddManifest(hex.EncodeToString(m)))(t); changed != (i < 2) {
			t.Errorf("manifest %d changed the registry: %t", i, changed)
		}
	}
	must(r.AddList(publisher.Publish(list(2, five...)), now))(t) // a list that lags
	for _, r := range []*trust.Registry{r, restarted(t, r)} {
		if got := cast(t, r, append(five[:5:5], five[1].Rotated())...); got != (trust.Tally{Signed: 3, Needed: 4, Listed: 5}) {
			t.Errorf("with the old keys, %s", got)
		}
		if got := cast(t, r, rotated); !got.Reached() {
			t.Errorf("with the new key, %s", got)
		}
		if _, err := r.Evidence(header); err == nil || !strings.Contains(err.Error(), "3 of 5 validators signed, and 4 are needed") {
			t.Errorf("the evidence has the error %v", err)
		}
	}
}

func TestAListIsNeverReplacedByAnOlderOne(t *testing.T) {
	r := newRegistry(t, publisher.Publish(list(1, five[0])), publisher.Rotated().Publish(list(3, five...)))
	for _, r := range []*trust.Registry{r, restarted(t, r)} {
		for name, document := range map[string][]byte{
			"a lower sequence":     publisher.Rotated().Publish(list(2, five[0])),
			"a former signing key": publisher.Publish(list(4, five[0])),
		} {
			for _, at := range []time.Time{now, now.AddDate(1, 0, 0)} {
				if changed, err := r.AddList(document, at); changed || !errors.Is(err, trust.ErrOlderList) {
					t.Errorf("%s gave %t and %v", name, changed, err)
				}
			}
		}
		if must(r.AddList(publisher.Rotated().Publish(list(3, five[0])), now))(t) || len(r.Validators(now)) != 5 {
			t.Error("the same sequence replaced the list")
		}
	}
}

func TestAListAppliesOnlyBetweenItsDates(t *testing.T) {
	next := list(2, five[:2]...)
	next.Effective, next.Expires = now.Add(time.Hour), now.Add(2*time.Hour)
	r := restarted(t, newRegistry(t, publisher.PublishV2(next, list(1, five...))))
	for after, want := range map[time.Duration]int{0: 5, time.Hour: 2, 2 * time.Hour: 0} {
		got, err := r.Tally(vote.Ledger, now.Add(after))
		if got.Listed != want || got.Reached() || errors.Is(err, trust.ErrNoList) != (want == 0) {
			t.Errorf("after %s, %s, with the error %v", after, got, err)
		}
	}
	if _, err := newRegistry(t, publisher.PublishV2(next)).Lists(now); err == nil || !strings.Contains(err.Error(), "takes effect only at") {
		t.Errorf("a list to come gave %v", err)
	}
}

func TestTheValidatorsAreTheUnionOfTheListsThatApply(t *testing.T) {
	brief := list(7, five[2:]...)
	brief.Expires = now.Add(time.Hour)
	r := newRegistry(t, publisher.Publish(list(1, five[:3]...)), second.Publish(brief))
	if got := cast(t, r, five[0], five[1], five[3], five[4]); got != (trust.Tally{Signed: 4, Needed: 4, Listed: 5}) {
		t.Errorf("under both, %s", got)
	}
	if _, err := r.Evidence(header); err == nil || strings.Count(err.Error(), "2 of 3") != 2 {
		t.Errorf("the evidence has the error %v", err)
	}
	if _, err := r.Evidence(codec.Header{Index: 8, CloseTime: header.CloseTime}); err == nil || !strings.Contains(err.Error(), "through a later ledger") {
		t.Errorf("the parent's evidence has the error %v", err)
	}
	dropped := trust.NewRegistry(second.Master)
	if err := dropped.Restore(r.Save()); err != nil || len(dropped.Validators(now)) != 3 || len(r.Validators(brief.Expires)) != 3 {
		t.Errorf("a list applies that expired, or whose publisher was dropped: %v", err)
	}
	must(r.AddManifest(hex.EncodeToString(second.Revocation())))(t)
	if _, err := restarted(t, r).AddList(second.Publish(list(8, five...)), now); err == nil || cast(t, r).Listed != 3 {
		t.Errorf("a revoked publisher's list applies, or the next gave %v", err)
	}
}

func TestAValidatorThatSignsWithoutEndDisplacesOnlyItsOwnVotes(t *testing.T) {
	t.Parallel()
	r := newRegistry(t, publisher.Publish(list(1, five...)))
	cast(t, r, five...)
	var senders sync.WaitGroup
	for part := range uint32(2) {
		senders.Go(func() {
			for index := range uint32(256) {
				_, _, _ = r.AddValidation(five[0].Validation(synth.Vote{Ledger: trust.LedgerID{Index: 1000*(part+1) + index}, Time: now}))
			}
		})
	}
	if senders.Wait(); cast(t, r).Signed != 4 {
		t.Error(cast(t, r))
	}
}

// Nothing but the seeds can be signed, so nothing else may change a registry.
func FuzzRegistry(f *testing.F) {
	document := publisher.Publish(list(1, five[0]))
	saved := newRegistry(f, document).Save()
	f.Add(document)
	f.Add(five[0].Manifest())
	f.Add(must(hex.DecodeString(five[0].Validation(vote)))(f))
	r := newRegistry(f, document)
	f.Fuzz(func(t *testing.T, data []byte) {
		_, _ = r.AddList(data, now)
		_, _ = r.AddManifest(hex.EncodeToString(data))
		v, counted, _ := r.AddValidation(hex.EncodeToString(data))
		if !slices.Equal(r.Save(), saved) || counted && v.Ledger != vote.Ledger {
			t.Errorf("%X was believed", data)
		}
	})
}
