// Package unl keeps a source's knowledge of its validators current: it fetches
// the publishers' lists, and takes what servers relay.
package unl

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
)

// maxStrays is how many validations by unknown keys wait for a manifest: those
// of the last ten ledgers or so on mainnet. None that is real is near maxStraySize.
const (
	maxStrays    = 1024
	maxStraySize = 4096
)

// Keeper is a [trust.Registry] with the places of its lists. It is safe for
// concurrent use.
type Keeper struct {
	*trust.Registry
	places []place
	// fetching is held during a round of fetching, which last ended at fetchedAt.
	fetching  chan struct{}
	fetchedAt time.Time

	mu      sync.Mutex
	tried   bool
	faults  []string
	changes uint64
	strays  []string
	heard   trust.LedgerID
	newest  uint32
}

// New checks the places and the publishers' keys. Where there are none, the
// network's own are used.
func New(network string, places, keys []string) (*Keeper, error) {
	publishers := trust.DefaultKeys(network)
	if len(keys) > 0 {
		publishers = nil
	}
	for i, text := range keys {
		key, err := trust.ParseKey(strings.TrimSpace(text))
		if err != nil {
			return nil, fmt.Errorf("validator list key %d of %d: %w", i+1, len(keys), err)
		}
		if !slices.Contains(publishers, key) {
			publishers = append(publishers, key)
		}
	}
	if len(places) == 0 {
		defaults := trust.DefaultPublishers(network)
		for _, key := range publishers {
			i := slices.IndexFunc(defaults, func(p trust.Publisher) bool { return p.Key == key })
			if i < 0 {
				return nil, fmt.Errorf("%s is not one of %s's publishers, so the URL or file of its validator list must be given too", key.Hex(), network)
			}
			places = append(places, defaults[i].Site)
		}
	}
	k := &Keeper{Registry: trust.NewRegistry(publishers...), fetching: make(chan struct{}, 1)}
	for i, text := range places {
		p, err := parsePlace(text)
		if err != nil {
			return nil, fmt.Errorf("validator list %d of %d: %w", i+1, len(places), err)
		}
		k.places = append(k.places, p)
	}
	return k, nil
}

// Refresh fetches every list, unless that was done within maxAge.
func (k *Keeper) Refresh(ctx context.Context, maxAge, timeout time.Duration) {
	select {
	case k.fetching <- struct{}{}:
		defer func() { <-k.fetching }()
	case <-ctx.Done():
		return
	}
	if time.Since(k.fetchedAt) < maxAge {
		return
	}
	faults := make([]string, len(k.places))
	var all sync.WaitGroup
	for i, p := range k.places {
		all.Go(func() {
			document, err := p.read(ctx, timeout)
			if err == nil {
				var changed bool
				changed, err = k.AddList(document, time.Now())
				k.reconsider(changed)
			}
			if err != nil {
				faults[i] = fmt.Sprintf("%s: %v", p, err)
			}
		})
	}
	if all.Wait(); ctx.Err() != nil {
		return
	}
	k.fetchedAt = time.Now()
	k.mu.Lock()
	defer k.mu.Unlock()
	k.tried, k.faults = true, slices.DeleteFunc(faults, func(fault string) bool { return fault == "" })
}

// Faults says what went wrong in the last round of fetching, if there has been one.
func (k *Keeper) Faults() (faults string, tried bool) {
	k.mu.Lock()
	defer k.mu.Unlock()
	return strings.Join(k.faults, "; "), k.tried
}

// Changes counts how often [trust.Registry.Save] has changed.
func (k *Keeper) Changes() uint64 {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.changes
}

// HearManifest takes a manifest from a server. A false one is ignored.
func (k *Keeper) HearManifest(text string) (changed bool) {
	changed, _ = k.AddManifest(text)
	k.reconsider(changed)
	return changed
}

// reconsider counts the validations whose keys a change has made known.
func (k *Keeper) reconsider(changed bool) {
	if !changed {
		return
	}
	k.mu.Lock()
	strays := k.strays
	k.strays = nil
	k.changes++
	k.mu.Unlock()
	for _, data := range strays {
		k.HearValidation(data)
	}
	if validated := k.Validated(0, time.Now()); len(validated) > 0 {
		k.mu.Lock()
		defer k.mu.Unlock()
		k.newest = max(k.newest, validated[len(validated)-1].Index)
	}
}

// HearValidation takes a validation from a server, and reports whether it is a
// listed validator's, be it new or not. A false one is ignored.
func (k *Keeper) HearValidation(data string) (listed bool) {
	before := k.Changes()
	v, _, err := k.AddValidation(data)
	if errors.Is(err, trust.ErrUnlisted) && len(data) <= maxStraySize {
		k.mu.Lock()
		if k.changes != before { // its manifest may have come this moment
			k.mu.Unlock()
			return k.HearValidation(data)
		}
		k.strays = append(k.strays[max(0, len(k.strays)+1-maxStrays):], data)
		k.mu.Unlock()
	}
	if err != nil || !v.Full {
		return false
	}
	tally, _ := k.Tally(v.Ledger, time.Now()) // with no list, none is reached
	k.mu.Lock()
	defer k.mu.Unlock()
	if k.heard = v.Ledger; tally.Reached() {
		k.newest = max(k.newest, v.Ledger.Index)
	}
	return true
}

// Heard returns the ledger of the latest vote.
func (k *Keeper) Heard() trust.LedgerID {
	k.mu.Lock()
	defer k.mu.Unlock()
	return k.heard
}

// Newest returns the highest ledger that has had a quorum, or 0.
func (k *Keeper) Newest() uint64 {
	k.mu.Lock()
	defer k.mu.Unlock()
	return uint64(k.newest)
}
