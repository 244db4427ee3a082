package codec

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Place is the ledger that holds a transaction.
type Place struct {
	Index uint64
	// Hash is zero if it is not known.
	Hash      Hash
	CloseTime time.Time
}

// Renderer turns transactions into JSON. Its zero value is ready, and it is
// faster when reused. It is not safe for concurrent use.
type Renderer struct {
	reader
	writer
	// outer is the outermost fields that others are derived from.
	outer Parts
	// lossy says that a field or code was unknown.
	lossy bool

	place   Place
	placing struct{ hash, closed string }
}

// Render returns a transaction as a "ledger" reply lists it in API v2, and an
// index of that JSON. The fields that servers derive, and that programs rely
// on, are derived here by the same rules: DeliverMax (beside Amount, as in API
// v1), delivered_amount and mpt_issuance_id.
//
// If anything was unknown, the JSON also has tx_blob and meta_blob, for a later
// release to read. Beside an error, it has those in place of tx_json and meta.
func (r *Renderer) Render(tx *Transaction, place Place) ([]byte, []Span, error) {
	r.size, r.spans, r.outer, r.lossy = 0, r.spans[:0], r.outer[:0], false
	root := r.open(noKey, '{')
	err := cmp.Or(
		r.object(keyTxJSON, "the transaction", tx.Blob, r.deriveFields),
		r.object(keyMeta, "the metadata", tx.Meta, func() { r.deriveMeta(place) }))
	if err != nil {
		r.size, r.spans = 1, r.spans[:1]
	}
	if err != nil || r.lossy {
		r.hex(keyTxBlob, tx.Blob)
		r.hex(keyMetaBlob, tx.Meta)
	}
	if r.place != place || r.placing.closed == "" {
		r.place, r.placing.hash, r.placing.closed = place, place.Hash.String(), place.CloseTime.UTC().Format(time.RFC3339)
	}
	r.hex(keyHash, tx.ID[:])
	r.number(keyLedgerIndex, place.Index)
	if place.Hash != (Hash{}) {
		r.text(keyLedgerHash, r.placing.hash)
	}
	r.text(keyCloseTimeISO, r.placing.closed)
	r.finish(keyValidated, copy(r.begin(keyValidated, 0), "true"))
	r.close(root, '}')
	data, spans := r.cut()
	return data, spans, err
}

func (r *Renderer) object(key *word, name string, data []byte, derive func()) error {
	if len(data) == 0 {
		return errors.New(name + " is empty")
	}
	r.reader = reader{data: data}
	span := r.open(key, '{')
	if r.members(0); r.err != nil {
		return fmt.Errorf("decode %s: %w", name, r.err)
	}
	derive()
	r.close(span, '}')
	return nil
}

func (f Field) feedsDerived() bool {
	switch f {
	case TransactionType, TransactionResult, statedAmount, deliveredAmount, Sequence, ticketSequence, account:
		return true
	}
	return false
}

// name returns what an outermost field's code stands for.
func (r *Renderer) name(f Field) string {
	if code, ok := r.outer.Uint(f); ok {
		return f.Names()[code]
	}
	return ""
}

func (r *Renderer) deriveFields() {
	if stated := r.outer.Get(statedAmount); stated != nil && r.name(TransactionType) == "Payment" {
		r.amount(keyDeliverMax, stated)
	}
}

// From this mainnet ledger and time on, metadata has a DeliveredAmount whenever
// that is not the stated amount. The time covers networks with low indexes.
const (
	firstRecordedIndex = 4594095
	firstRecordedTime  = 446000000
)

func (r *Renderer) deriveMeta(place Place) {
	if r.name(TransactionResult) != "tesSUCCESS" {
		return
	}
	switch r.name(TransactionType) {
	case "Payment", "CheckCash", "AccountDelete":
		delivered := r.outer.Get(deliveredAmount)
		if delivered == nil && (place.Index >= firstRecordedIndex || place.CloseTime.After(Time(firstRecordedTime))) {
			delivered = r.outer.Get(statedAmount)
		}
		if delivered == nil {
			r.text(keyDeliveredAmount, "unavailable")
		} else {
			r.amount(keyDeliveredAmount, delivered)
		}
	case "MPTokenIssuanceCreate":
		sequence := r.outer.Get(Sequence)
		if unsigned(sequence) == 0 {
			sequence = r.outer.Get(ticketSequence)
		}
		r.hex(keyMPTIssuanceID, slices.Concat(sequence, r.outer.Get(account)))
	}
}
