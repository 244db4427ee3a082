package trust

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

const (
	// MaxListSize is the most bytes in a publisher's document. Real ones have 20 kB.
	MaxListSize = 4 << 20
	// maxBlobs is the most lists in a document of version 2.
	maxBlobs = 5
)

// ErrUntrustedPublisher marks a list whose publisher was not named beforehand.
var ErrUntrustedPublisher = errors.New("its publisher is not trusted")

// List is one verified list of validators. It never changes.
type List struct {
	Publisher Key
	Sequence  uint32
	// Effective is zero if the list does not say.
	Effective, Expires time.Time

	signer manifest
	// validators has each one's manifest. For one that has none, the master key
	// stands as the signing key, with no text.
	validators map[Key]manifest
	// document is the list alone, in version 1, with the same bytes every time.
	document []byte
}

// listDocument is what a publisher's site serves.
type listDocument struct {
	PublicKey string `json:"public_key"`
	signedBlob
	// Version is not signed, and data tools save it in quotes or as 1.0.
	Version json.Number  `json:"version"`
	Blobs   []signedBlob `json:"blobs_v2,omitempty"`
}

type signedBlob struct {
	Manifest  string `json:"manifest"`
	Blob      string `json:"blob"`
	Signature string `json:"signature"`
}

// ParseLists verifies a publisher's document of version 1 or 2. Like rippled, it
// passes over a bad list beside a good one. It does not look at their dates.
func ParseLists(data []byte, trusted []Key) ([]*List, error) {
	if len(data) > MaxListSize {
		return nil, fmt.Errorf("the validator list is over the limit of %d MiB", MaxListSize>>20)
	}
	var d listDocument
	if err := json.Unmarshal(bytes.TrimPrefix(data, []byte("\uFEFF")), &d); err != nil {
		return nil, fmt.Errorf("the validator list is not the JSON that a publisher serves: %w", err)
	}
	publisher, err := ParseKey(d.PublicKey)
	switch version := strings.TrimSuffix(d.Version.String(), ".0"); {
	case err != nil:
		return nil, fmt.Errorf("the validator list has no usable public_key: %w", err)
	case !slices.Contains(trusted, publisher):
		return nil, fmt.Errorf("the validator list is from %s: %w", publisher.Hex(), ErrUntrustedPublisher)
	case version == "1":
		d.Blobs = []signedBlob{d.signedBlob}
	case version != "2":
		return nil, fmt.Errorf("the validator list has version %.20q, and only 1 and 2 are known", version)
	case len(d.Blobs) == 0 || len(d.Blobs) > maxBlobs:
		return nil, fmt.Errorf("the validator list has %d blobs_v2, where 1 to %d belong", len(d.Blobs), maxBlobs)
	}
	var lists []*List
	var fault error
	for _, blob := range d.Blobs {
		blob.Manifest = cmp.Or(blob.Manifest, d.Manifest)
		list, err := blob.open(publisher)
		if fault = cmp.Or(fault, err); err == nil {
			lists = append(lists, list)
		}
	}
	if len(lists) == 0 {
		return nil, fmt.Errorf("the validator list of %s: %w", publisher.Hex(), fault)
	}
	return lists, nil
}

// revocation is the error for a list that comes with its publisher's revocation.
type revocation struct{ manifest }

func (revocation) Error() string { return "the publisher's key is revoked" }

func (b signedBlob) open(publisher Key) (*List, error) {
	signer, err := parseManifest(b.Manifest)
	switch {
	case err != nil:
		return nil, err
	case signer.master != publisher:
		return nil, fmt.Errorf("its manifest is that of another key, %s", signer.master.Hex())
	case signer.revokes():
		return nil, revocation{signer}
	}
	blob, blobErr := base64.StdEncoding.DecodeString(b.Blob)
	signature, err := hex.DecodeString(b.Signature)
	if blobErr != nil || err != nil || !signer.signing.signed(blob, signature, true) {
		return nil, errors.New("the publisher's signature does not fit its blob")
	}
	l := &List{Publisher: publisher, signer: signer, validators: map[Key]manifest{}}
	if err := l.read(blob); err != nil {
		return nil, err
	}
	l.document, err = json.Marshal(listDocument{PublicKey: publisher.Hex(), Version: "1", signedBlob: signedBlob{
		signer.text, base64.StdEncoding.EncodeToString(blob), string(codec.AppendHex(nil, signature)),
	}})
	return l, err
}

func (l *List) read(blob []byte) error {
	var content struct {
		Sequence, Effective, Expiration uint32
		Validators                      []struct {
			Key      string `json:"validation_public_key"`
			Manifest string
		}
	}
	if err := json.Unmarshal(blob, &content); err != nil {
		return fmt.Errorf("its blob is malformed: %w", err)
	}
	if content.Expiration <= content.Effective || len(content.Validators) == 0 {
		return errors.New("it has no validators, or no time in which it applies")
	}
	l.Sequence, l.Expires = content.Sequence, codec.Time(content.Expiration)
	if content.Effective != 0 {
		l.Effective = codec.Time(content.Effective)
	}
	for i, v := range content.Validators {
		master, err := ParseKey(v.Key)
		if err != nil {
			return fmt.Errorf("validators[%d]: %w", i, err)
		}
		// Without a good manifest a validator is still listed, so the quorum is no lower.
		m, err := parseManifest(v.Manifest)
		if err != nil || m.master != master {
			m = manifest{master: master, signing: master}
		}
		l.validators[master] = m
	}
	return nil
}

// CheckTime returns an error unless the list applies at a time.
func (l *List) CheckTime(at time.Time) error {
	switch {
	case at.Before(l.Effective):
		return fmt.Errorf("%s takes effect only at %s", l, l.Effective.Format(time.RFC3339))
	case !at.Before(l.Expires):
		return fmt.Errorf("%s expired at %s", l, l.Expires.Format(time.RFC3339))
	}
	return nil
}

func (l *List) String() string { return fmt.Sprintf("list %d of %s", l.Sequence, l.Publisher.Hex()) }

// Tally counts the validators that voted, by the list's own manifests alone.
// voted is asked about signing keys.
func (l *List) Tally(voted func(Key) bool) Tally { return tally(l.validators, voted) }

// Tally is the votes for one ledger.
type Tally struct {
	// Signed is how many of the Listed validators voted, and Needed is the quorum.
	Signed, Needed, Listed int
}

// Reached reports whether the votes make a quorum.
func (t Tally) Reached() bool { return t.Listed > 0 && t.Signed >= t.Needed }

func (t Tally) String() string {
	return fmt.Sprintf("%d of %d validators signed, and %d are needed", t.Signed, t.Listed, t.Needed)
}

// tally gives each master key one vote, and each signing key too. A revoked
// validator has none, but stays listed: the quorum never falls.
func tally(validators map[Key]manifest, voted func(Key) bool) Tally {
	signers := make(map[Key]bool, len(validators))
	for _, m := range validators {
		if !m.revokes() && voted(m.signing) {
			signers[m.signing] = true
		}
	}
	return Tally{Signed: len(signers), Needed: (4*len(validators) + 4) / 5, Listed: len(validators)}
}
