package trust

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

// ErrOlderList marks a list that a newer one, or a newer key, has replaced.
var ErrOlderList = errors.New("a newer one is known")

// ErrNoList marks a time at which no list applies, so nothing can be validated.
var ErrNoList = errors.New("no validator list applies")

// Registry holds what is known of a network's validators: the publishers' lists,
// the newest manifests, and recent votes. It verifies all that it is given, so
// that may come from anyone. It is safe for concurrent use.
type Registry struct {
	publishers []Key

	mu sync.Mutex
	// lists has, for each publisher and by sequence, the list that applies and
	// those that will.
	lists map[Key][]*List
	// manifests has the newest of every publisher, and of every validator that was
	// ever listed: a key that was replaced or revoked must not come back.
	manifests map[Key]manifest
	// votes has verified validations in hex, by signing key.
	votes map[Key]map[LedgerID]string
}

// NewRegistry returns one that trusts the lists of these publishers.
func NewRegistry(publishers ...Key) *Registry {
	return &Registry{
		publishers: slices.Clone(publishers),
		lists:      map[Key][]*List{}, manifests: map[Key]manifest{}, votes: map[Key]map[LedgerID]string{},
	}
}

// AddList takes a publisher's document, and reports whether [Registry.Save] has
// changed, which it may have beside an error too. A list that has expired is
// taken, since it still rules out older ones.
func (r *Registry) AddList(document []byte, now time.Time) (changed bool, _ error) {
	lists, err := ParseLists(document, r.publishers)
	r.mu.Lock()
	defer r.mu.Unlock()
	if revoked, ok := errors.AsType[revocation](err); ok {
		changed = r.adopt(revoked.manifest)
	}
	// The newest signing key first, so that the order of a document's lists does not matter.
	for _, l := range lists {
		changed = r.adopt(l.signer) || changed
	}
	usable := false
	for _, l := range lists {
		fault := r.admit(l, now)
		if err = cmp.Or(err, fault); fault == nil {
			usable, changed = true, r.insert(l) || changed
		}
	}
	if !usable {
		return changed, err
	}
	publisher := lists[0].Publisher
	r.lists[publisher] = r.lists[publisher][max(0, r.current(publisher, now)):]
	return changed, nil
}

func (r *Registry) admit(l *List, now time.Time) error {
	switch signer, i := r.manifests[l.Publisher], r.current(l.Publisher, now); {
	case signer.revokes():
		return fmt.Errorf("%s: %w", l, revocation{signer})
	case signer.signing != l.signer.signing:
		return fmt.Errorf("%s is signed with a former key of its publisher: %w", l, ErrOlderList)
	case i >= 0 && l.Sequence < r.lists[l.Publisher][i].Sequence:
		return fmt.Errorf("%s: %w, with the sequence %d", l, ErrOlderList, r.lists[l.Publisher][i].Sequence)
	}
	return nil
}

// insert keeps a list, unless one with its sequence is there.
func (r *Registry) insert(l *List) bool {
	held := r.lists[l.Publisher]
	i, found := slices.BinarySearchFunc(held, l, func(a, b *List) int { return cmp.Compare(a.Sequence, b.Sequence) })
	if found {
		return false
	}
	r.lists[l.Publisher] = slices.Insert(held, i, l)
	for _, m := range l.validators {
		r.adopt(m)
	}
	return true
}

// current returns the place of a publisher's newest list that has taken effect, or -1.
func (r *Registry) current(publisher Key, now time.Time) int {
	for i, l := range slices.Backward(r.lists[publisher]) {
		if !now.Before(l.Effective) {
			return i
		}
	}
	return -1
}

// adopt keeps a manifest if it is its master's newest.
func (r *Registry) adopt(m manifest) bool {
	old, known := r.manifests[m.master]
	if known && (m.text == "" || old.text != "" && m.sequence <= old.sequence) {
		return false
	}
	if r.manifests[m.master] = m; old.signing != m.signing {
		delete(r.votes, old.signing)
	}
	return true
}

// AddManifest takes a manifest in base64 or hex, and reports whether
// [Registry.Save] has changed. It ignores an old one, and a stranger's. The
// votes of a key that is replaced or revoked no longer count.
func (r *Registry) AddManifest(text string) (changed bool, _ error) {
	m, err := parseManifest(text)
	if err != nil {
		return false, err
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	_, listed := r.manifests[m.master]
	return (listed || slices.Contains(r.publishers, m.master)) && r.adopt(m), nil
}

// Lists returns the lists that apply. With none, its error is [ErrNoList], and
// says what became of each publisher's.
func (r *Registry) Lists(now time.Time) ([]*List, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.applying(now)
}

func (r *Registry) applying(now time.Time) (lists []*List, _ error) {
	var causes []string
	for _, publisher := range r.publishers {
		switch held := r.lists[publisher]; {
		case r.manifests[publisher].revokes():
			causes = append(causes, "the key "+publisher.Hex()+" is revoked")
		case len(held) == 0:
			causes = append(causes, "none has come from "+publisher.Hex())
		default:
			l := held[max(0, r.current(publisher, now))]
			if err := l.CheckTime(now); err != nil {
				causes = append(causes, err.Error())
			} else {
				lists = append(lists, l)
			}
		}
	}
	if len(lists) == 0 {
		return nil, fmt.Errorf("%w: %s", ErrNoList, cmp.Or(strings.Join(causes, "; "), "no publisher is trusted"))
	}
	return lists, nil
}

// validators returns the union of the lists that apply, with the newest manifests.
func (r *Registry) validators(now time.Time) (map[Key]manifest, error) {
	lists, err := r.applying(now)
	union := map[Key]manifest{}
	for _, l := range lists {
		for master := range l.validators {
			union[master] = r.manifests[master]
		}
	}
	return union, err
}

// Validators returns the master keys of the lists that apply, in order. Lists
// lag, so a server should be asked for the manifest of each.
func (r *Registry) Validators(now time.Time) []Key {
	r.mu.Lock()
	defer r.mu.Unlock()
	union, _ := r.validators(now) // with no list, there are none
	return slices.SortedFunc(maps.Keys(union), compareKeys)
}

func compareKeys(a, b Key) int { return slices.Compare(a[:], b[:]) }

// saved is the stored form, which later releases must go on reading.
type saved struct {
	Lists     []json.RawMessage `json:"lists"`
	Manifests []string          `json:"manifests"`
}

// Save returns the lists and manifests, for [Registry.Restore] after a restart.
func (r *Registry) Save() []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	var s saved
	for _, publisher := range slices.SortedFunc(maps.Keys(r.lists), compareKeys) {
		for _, l := range r.lists[publisher] {
			s.Lists = append(s.Lists, l.document)
		}
	}
	for _, master := range slices.SortedFunc(maps.Keys(r.manifests), compareKeys) {
		if text := r.manifests[master].text; text != "" {
			s.Manifests = append(s.Manifests, text)
		}
	}
	data, _ := json.Marshal(s) // the documents are JSON of our own making
	return data
}

// Restore adds what Save returned, if anything, and verifies it again. The list
// of a publisher that is no longer trusted does not apply, but is saved again,
// so that trusting that one anew cannot bring back an older list.
func (r *Registry) Restore(data []byte) error {
	if len(data) == 0 {
		return nil
	}
	var s saved
	faults := []error{json.Unmarshal(data, &s)}
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, document := range s.Lists {
		var d listDocument
		_ = json.Unmarshal(document, &d) // ParseLists says what is wrong with it
		publisher, _ := ParseKey(d.PublicKey)
		lists, err := ParseLists(document, []Key{publisher})
		faults = append(faults, err)
		for _, l := range lists {
			r.adopt(l.signer)
			r.insert(l)
		}
	}
	for _, text := range s.Manifests {
		m, err := parseManifest(text)
		if faults = append(faults, err); err == nil {
			r.adopt(m)
		}
	}
	if err := errors.Join(faults...); err != nil {
		return fmt.Errorf("restore the stored validator lists: %w", err)
	}
	return nil
}
