package xrpltest

import (
	"encoding/base64"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/synth"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/trust"
)

// The faults of validations, for [Server.Lie]. In each, one validator fewer than
// a quorum signs properly.
const (
	TooFewSignatures    Fault = "too few signatures"    // the rest are silent
	RepeatedSignatures  Fault = "repeated signatures"   // the first signs again in place of the rest
	StrangersSignatures Fault = "strangers' signatures" // unlisted validators sign in place of the rest
	PartialSignatures   Fault = "partial signatures"    // the rest send partial validations
)

// Validators is a simulated network's validators, with the publisher of their
// list. Anyone can derive their keys. Its methods are safe for concurrent use.
type Validators struct {
	publisher synth.Signer

	mu      sync.Mutex
	signers []synth.Signer
	// manifests has each signer's newest, and changes every one after the first.
	manifests, changes [][]byte
	list               []byte
}

// NewValidators returns n validators, at least one, whose keys depend on the
// name alone. Their list has the sequence 1, and expires in the year 2100.
func NewValidators(name string, n int) *Validators {
	v := &Validators{publisher: synth.NewSigner("publisher of " + name), signers: synth.NewSigners(name, max(n, 1))}
	for _, signer := range v.signers {
		v.manifests = append(v.manifests, signer.Manifest())
	}
	v.Publish(1, time.Date(2100, time.January, 1, 0, 0, 0, 0, time.UTC))
	return v
}

// PublisherKey returns the key, in hex, that a reader of the list must trust.
func (v *Validators) PublisherKey() string { return v.publisher.Master.Hex() }

// List returns the list as its publisher's site serves it.
func (v *Validators) List() []byte {
	v.mu.Lock()
	defer v.mu.Unlock()
	return slices.Clone(v.list)
}

// Publish replaces the list, also with one that is older or has expired.
func (v *Validators) Publish(sequence uint32, expires time.Time) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.list = v.publisher.Publish(synth.List{Sequence: sequence, Expires: expires, Validators: v.signers})
}

// Rotate gives validator i, counted from 0, a new signing key. Servers relay the
// manifest with their next announcement. The list lags until [Validators.Publish].
func (v *Validators) Rotate(i int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.signers[i] = v.signers[i].Rotated()
	v.manifests[i] = v.signers[i].Manifest()
	v.changes = append(v.changes, v.manifests[i])
}

// Revoke is [Validators.Rotate] for a revocation of the master key. The
// validator goes on signing, as a thief of its key would.
func (v *Validators) Revoke(i int) {
	v.mu.Lock()
	defer v.mu.Unlock()
	v.manifests[i] = v.signers[i].Revocation()
	v.changes = append(v.changes, v.manifests[i])
}

// manifest answers the command of that name.
func (v *Validators) manifest(key string) []byte {
	v.mu.Lock()
	defer v.mu.Unlock()
	for i, signer := range v.signers {
		if key == signer.Master.String() || key == signer.Signing.String() {
			return fmt.Appendf(nil, `{"manifest":%q,"requested":%q}`, base64.StdEncoding.EncodeToString(v.manifests[i]), key)
		}
	}
	return []byte(`{"requested":"an unknown key"}`)
}

// validations returns the messages for a ledger, as a fault would have them.
func (v *Validators) validations(l Ledger, fault Fault, version int) (messages []string) {
	for i, signer := range v.signers {
		vote := synth.Vote{Ledger: trust.LedgerID{Index: l.header.Index, Hash: l.header.Hash()}, Time: l.closeTime}
		if completesQuorum := 5*(i+1) >= 4*len(v.signers); completesQuorum {
			switch fault {
			case TooFewSignatures:
				continue
			case RepeatedSignatures:
				if i == 0 {
					continue
				}
				signer, vote.Time = v.signers[0], vote.Time.Add(time.Duration(i)*time.Second)
			case StrangersSignatures:
				signer = synth.NewSigner("stranger to " + signer.Master.Hex())
			case PartialSignatures:
				vote.Partial = true
			}
		}
		messages = append(messages, string(signer.ValidationMessage(vote, version)))
	}
	return messages
}

// relayValidators sends subscribers the new manifests, and a ledger's
// validations. The server's lock is held.
func (s *Server) relayValidators(l Ledger) {
	v := s.config.Validators
	if v == nil {
		return
	}
	v.mu.Lock()
	defer v.mu.Unlock()
	for stream, wants := range s.streams {
		if wants.streams["manifests"] {
			for _, manifest := range v.changes[s.relayed:] {
				push(stream, fmt.Sprintf(`{"type":"manifestReceived","manifest":"%X"}`, manifest))
			}
		}
		if wants.streams["validations"] {
			for _, message := range v.validations(l, s.lie, wants.version) {
				push(stream, message)
			}
		}
	}
	s.relayed = len(v.changes)
}
