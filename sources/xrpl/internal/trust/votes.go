package trust

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

// maxVotes is how many votes are kept of each key, the lowest ledgers' going
// first: half an hour's. A validator that signs nonsense displaces only its own.
const maxVotes = 512

// ErrUnlisted marks a validation by a key that is no listed validator's, as far
// as the known manifests say. Most on a public network are such.
var ErrUnlisted = errors.New("its key is not that of a listed validator")

// AddValidation takes the "data" of a validationReceived message, and reports
// whether it is a new vote. A partial or repeated one is not, and is no error.
// Only a new vote's signature is verified, which is nearly all the cost.
//
// After [ErrUnlisted], the key is in the result: a newer manifest for it would
// make the same validation count.
func (r *Registry) AddValidation(data string) (_ Validation, counted bool, _ error) {
	v, err := ParseValidation(data)
	if err != nil || !v.Full {
		return v, false, err
	}
	r.mu.Lock()
	listed, repeated := r.signs(v.Key), r.votes[v.Key][v.Ledger] != ""
	r.mu.Unlock()
	switch {
	case !listed:
		return v, false, ErrUnlisted
	case repeated:
		return v, false, nil
	}
	if err := v.Verify(); err != nil {
		return v, false, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	votes := r.votes[v.Key]
	if votes == nil {
		votes = map[LedgerID]string{}
		r.votes[v.Key] = votes
	}
	if votes[v.Ledger] != "" {
		return v, false, nil
	}
	if votes[v.Ledger] = v.hex; len(votes) > maxVotes {
		delete(votes, slices.MinFunc(slices.Collect(maps.Keys(votes)), byIndex))
	}
	return v, true, nil
}

func byIndex(a, b LedgerID) int {
	return cmp.Or(cmp.Compare(a.Index, b.Index), slices.Compare(a.Hash[:], b.Hash[:]))
}

// signs reports whether a key is the signing key of a validator on any list held.
func (r *Registry) signs(key Key) bool {
	for _, publisher := range r.publishers {
		for _, l := range r.lists[publisher] {
			for master := range l.validators {
				if r.manifests[master].signing == key {
					return true
				}
			}
		}
	}
	return false
}

// Tally counts a ledger's votes among the validators of the lists that apply
// now. Its error is [ErrNoList].
func (r *Registry) Tally(id LedgerID, now time.Time) (Tally, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	validators, err := r.validators(now)
	return r.tally(validators, id), err
}

func (r *Registry) tally(validators map[Key]manifest, id LedgerID) Tally {
	return tally(validators, func(key Key) bool { return r.votes[key][id] != "" })
}

// Validated returns the ledgers from an index on that have a quorum, lowest
// first. Any of them proves its ancestors, through their parent hashes.
func (r *Registry) Validated(from uint32, now time.Time) []LedgerID {
	r.mu.Lock()
	defer r.mu.Unlock()
	validators, _ := r.validators(now) // with no list, no tally is reached
	candidates := map[LedgerID]bool{}
	for _, votes := range r.votes {
		for id := range votes {
			if id.Index >= from {
				candidates[id] = true
			}
		}
	}
	maps.DeleteFunc(candidates, func(id LedgerID, _ bool) bool { return !r.tally(validators, id).Reached() })
	return slices.SortedFunc(maps.Keys(candidates), byIndex)
}

// Forget drops the votes for ledgers below an index.
func (r *Registry) Forget(below uint32) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, votes := range r.votes {
		maps.DeleteFunc(votes, func(id LedgerID, _ string) bool { return id.Index < below })
	}
}

// Evidence is what shows anyone that the network validated a ledger.
type Evidence struct {
	// List is one list, in version 1. The caller must not change it.
	List []byte
	// Validations are in hex, by signing key in base 58.
	Validations map[string]string
}

// Evidence returns a list that applied when the ledger closed, with the votes
// that make a quorum of it. A proof has no place for a second list or a newer
// manifest, so a validated ledger may have none; the error then says why.
func (r *Registry) Evidence(h codec.Header) (Evidence, error) {
	id, closed := LedgerID{h.Index, h.Hash()}, codec.Time(h.CloseTime)
	r.mu.Lock()
	defer r.mu.Unlock()
	lists, err := r.applying(closed)
	if err != nil {
		return Evidence{}, fmt.Errorf("at the time that ledger %d closed, %w", h.Index, err)
	}
	var causes []string
	for _, l := range lists {
		e := Evidence{List: l.document, Validations: map[string]string{}}
		t := l.Tally(func(key Key) bool {
			vote := r.votes[key][id]
			if vote != "" {
				e.Validations[key.String()] = vote
			}
			return vote != ""
		})
		if t.Reached() {
			return e, nil
		}
		causes = append(causes, fmt.Sprintf("under %s, %s", l, t))
	}
	if validators, _ := r.validators(closed); r.tally(validators, id).Signed == 0 {
		return Evidence{}, fmt.Errorf("no signatures of ledger %d itself were seen: it was proved through a later ledger, and servers keep no past validations", h.Index)
	}
	return Evidence{}, fmt.Errorf("a proof holds one validator list with its own manifests, and none has a quorum for ledger %d among the signatures seen: %s",
		h.Index, strings.Join(causes, "; "))
}
