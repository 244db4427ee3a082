package ledger

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"sync"
	"sync/atomic"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
)

const askForBinary = `ask the server for "ledger" with "transactions": true and "expand": true`

// decoder is what reading a binary transaction needs, and can use again for the next.
type decoder struct {
	codec.Renderer
	// last is the transaction that was read last. Its bytes are in room.
	last codec.Transaction
	room []byte
}

var decoders = sync.Pool{New: func() any { return new(decoder) }}

func isBinaryLedger(reply Value) bool {
	return reply.Get("ledger").Get("ledger_data").Exists() && !isTransaction(reply)
}

// readBinaryLedger returns a ledger only if every hash fits. index is what the
// reply says, if anything.
func readBinaryLedger(reply, body Value, index uint32, validated bool) (*Ledger, error) {
	data, _ := body.Get("ledger_data").Text()
	stated, _ := reply.Get("ledger_hash").or(body.first("ledger_hash", "hash")).Text()
	header, err := codec.ReadHeader(data, index, stated)
	if index = cmp.Or(index, header.Index); index == 0 {
		return nil, fmt.Errorf("the ledger has no usable header: %w", cmp.Or(err, errors.New("its index is 0")))
	}
	if err != nil {
		return nil, fmt.Errorf("ledger %d: %w", index, err)
	}
	hash := header.Hash()
	l := &Ledger{
		Index: uint64(index), Hash: hash.String(), ParentHash: header.Parent.String(), CloseTime: Time(header.CloseTime),
		Validated: validated, header: header.Bytes(), parentClosed: Time(header.ParentCloseTime),
	}
	if err := l.readListed(body.Get("transactions"), hash, header.TxRoot); err != nil {
		return nil, fmt.Errorf("ledger %d: %w", index, err)
	}
	l.placeUnindexed()
	l.sort()
	return l, nil
}

// readListed reads the transactions on two cores, and checks that they are all
// that the root covers.
func (l *Ledger) readListed(list Value, hash, root codec.Hash) error {
	if !list.IsArray() && (list.Exists() || root != codec.Hash{}) {
		return errors.New("there is no list of transactions: " + askForBinary)
	}
	l.Transactions = make([]Transaction, 0, list.size())
	for _, item := range list.Members() {
		blobs, err := findBlobs(item, askForBinary)
		if err != nil {
			return fmt.Errorf("transactions[%d]: %w", len(l.Transactions), err)
		}
		l.Transactions = append(l.Transactions, Transaction{LedgerIndex: l.Index, CloseTime: l.CloseTime, blobs: blobs})
	}
	leaves, faults := make([]codec.Leaf, len(l.Transactions)), make([]error, len(l.Transactions))
	var taken, size atomic.Int64
	read := func() {
		d := decoders.Get().(*decoder)
		defer decoders.Put(d)
		for i := taken.Add(1) - 1; i < int64(len(leaves)); i = taken.Add(1) - 1 {
			tx := &l.Transactions[i]
			if faults[i] = d.read(tx.blobs); faults[i] != nil {
				return
			}
			if leaves[i] = (codec.Leaf{ID: d.last.ID, Hash: d.last.Leaf()}); size.Load() <= MaxSize {
				d.render(tx, hash)
				size.Add(int64(len(tx.item.Raw())))
			}
		}
	}
	var beside sync.WaitGroup
	if runtime.GOMAXPROCS(0) > 1 {
		beside.Go(read)
	}
	read()
	beside.Wait()
	for i, err := range faults {
		if err != nil {
			return fmt.Errorf("transactions[%d]: %w", i, err)
		}
	}
	switch got, err := codec.Root(leaves); {
	case err != nil:
		return fmt.Errorf("%w: %w", ErrHashMismatch, err)
	case got != root:
		return fmt.Errorf("%w: its %d transactions give the root %s, and its header has %s, so one is missing, added or altered",
			ErrHashMismatch, len(leaves), got, root)
	case size.Load() > MaxSize:
		return fmt.Errorf("as JSON it is over the limit of %d MiB", MaxSize>>20)
	}
	return nil
}

// isBinary reports whether a transaction's metadata is in hex.
func isBinary(item Value) bool { return item.first("meta_blob", "meta").lead() == '"' }

// blobs is a binary transaction as a reply has it, in hex.
type blobs struct {
	fields, meta string
	hash         Value
}

func findBlobs(item Value, advice string) (blobs, error) {
	fields, hasFields := item.first("tx_blob", "tx").Text()
	meta, hasMeta := item.first("meta_blob", "meta").Text()
	if !hasFields || !hasMeta {
		return blobs{}, fmt.Errorf("found %.70s in place of a tx_blob with its metadata: %s", orNull(item), advice)
	}
	return blobs{fields, meta, item.Get("hash")}, nil
}

// read turns a transaction into bytes, and checks its id against the reply's.
func (d *decoder) read(b blobs) error {
	both, err := codec.AppendUnhex(d.room[:0], b.fields)
	if err != nil {
		return fmt.Errorf("tx_blob is not hex: %w", err)
	}
	size := len(both)
	if both, err = codec.AppendUnhex(both, b.meta); err != nil {
		return fmt.Errorf("the metadata is not hex: %w", err)
	}
	if d.last, err = codec.NewTransaction(both[:size], both[size:]); err != nil {
		return err
	}
	d.room = both
	if stated, _ := b.hash.Text(); b.hash.Exists() && !d.last.ID.Is(stated) {
		return fmt.Errorf("%w: tx_blob gives the id %s, and the reply says %.70s", ErrHashMismatch, d.last.ID, b.hash.Raw())
	}
	return nil
}

// readLone is readTransaction for one in hex, which is rendered once it is known
// where it belongs.
func (d *decoder) readLone(item Value, advice string) (Transaction, error) {
	blobs, err := findBlobs(item, advice)
	if err == nil {
		err = d.read(blobs)
	}
	if err != nil {
		return Transaction{}, err
	}
	if item.Get("validated").denies() {
		return Transaction{}, unvalidated("transaction " + d.last.ID.String())
	}
	return Transaction{Hash: d.last.ID.String(), blobs: blobs}, nil
}

// render gives the last transaction the form of one that came in JSON.
func (d *decoder) render(tx *Transaction, ledgerHash codec.Hash) {
	data, spans, err := d.Render(&d.last, codec.Place{Index: tx.LedgerIndex, Hash: ledgerHash, CloseTime: tx.CloseTime})
	tx.item, tx.binary = view(data, spans), true // the bytes are our own, and never change
	tx.Fields, tx.Meta, tx.fault = tx.item.Get("tx_json"), tx.item.Get("meta"), err
	tx.Hash = d.last.ID.String() // a string of its own, since it may outlive the rest
	if tx.Index, tx.indexed = tx.Meta.Get("TransactionIndex").Uint32(); !tx.indexed {
		before, _ := codec.Split(d.last.Meta) // the index comes before almost any fault
		tx.Index, tx.indexed = before.Uint(codec.TransactionIndex)
	}
}

// placeUnindexed gives the free indexes to transactions whose own cannot be
// read. The hashes show that none is missing, so they must not stop the ledger.
func (l *Ledger) placeUnindexed() {
	taken := make([]bool, len(l.Transactions))
	for i := range l.Transactions {
		if tx := &l.Transactions[i]; tx.indexed && uint64(tx.Index) < uint64(len(taken)) {
			taken[tx.Index] = true
		}
	}
	free := 0
	for i := range l.Transactions {
		if tx := &l.Transactions[i]; !tx.indexed {
			for taken[free] {
				free++
			}
			tx.Index, taken[free] = uint32(free), true
		}
	}
}
