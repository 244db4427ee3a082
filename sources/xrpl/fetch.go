package xrpl

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/codec"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/prover"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// fetched is a ledger that is sound in itself. Whether it belongs to the chain
// is decided when its turn comes.
type fetched struct {
	pipeline.Batch
	parentHash string
	// header is zero if the ledger came in JSON.
	header codec.Header
	size   int

	// passedBefore is how many ledgers before this one were passed over, and
	// quiet says that it was too, so that it is only a header.
	passedBefore uint64
	quiet        bool
	// late is the index of a ledger that is read after it was passed over.
	late uint64
}

func (f *fetched) inJSON() bool { return f.Verified == pipeline.VerifiedNone }

// transactions yields those that can be read. The rest are the classifiers' to report.
func (f *fetched) transactions(yield func(*ledger.Transaction) bool) {
	for _, record := range f.Records {
		found, _ := ledger.TransactionsOf(record)
		for _, tx := range found {
			if !yield(tx) {
				return
			}
		}
	}
}

// fetch is the one way by which a ledger's transactions come, for any reader.
func (s *session) fetch(l *link, conn rpc.Conn, index uint64) (*fetched, error) {
	version := 2
	if l.onlyV1.Load() {
		version = 0
	}
	var got *fetched
	err := s.askLedger(l, conn, rpc.WholeLedger(index, version), func(reply *rpc.Reply) (err error) {
		got, err = s.readLedger(l, reply, index)
		return err
	})
	if kind, _ := rpc.Inspect(err); kind == rpc.OldAPI && version != 0 {
		l.onlyV1.Store(true)
		return s.fetch(l, conn, index)
	}
	return got, err
}

// fetchHeader is fetch without the transactions.
func (s *session) fetchHeader(l *link, conn rpc.Conn, index uint64) (got *fetched, _ error) {
	err := s.askLedger(l, conn, rpc.Header(index), func(reply *rpc.Reply) (err error) {
		got, err = l.readHeader(reply, index)
		return err
	})
	return got, err
}

// askLedger asks for binary. Where JSON would do, it asks for that instead if
// the server refuses binary twice, gives JSON in between, and has never done
// otherwise: a passing fault must not cost the check of the hashes.
func (s *session) askLedger(l *link, conn rpc.Conn, request rpc.Request, read func(*rpc.Reply) error) error {
	habit := &l.headers
	if request.Transactions {
		habit = &l.ledgers
	}
	ask := func(binary bool) (*rpc.Reply, error) {
		request.Binary = binary
		reply, err := l.call(s.ctx, conn, request)
		if err != nil {
			return nil, err
		}
		if err = read(reply); binary && (err == nil || reply.Ledger.Data != "") {
			habit.takesBinary.Store(true)
		}
		return reply, err
	}
	refusesBinary := func(err error) bool {
		e, answered := errors.AsType[*rpc.Error](err)
		refused := answered && (e.Kind == rpc.Refused || e.Kind == rpc.Unsupported || e.Kind == rpc.Unreachable)
		return (refused || errors.Is(err, errUnreadable)) && !habit.takesBinary.Load()
	}
	mayUseJSON := s.verify == VerifyAuto && !l.caught.Load()
	if until := habit.refusesUntil.Load(); mayUseJSON && until != nil && time.Now().Before(*until) {
		_, err := ask(false)
		return err
	}
	_, err := ask(true)
	switch {
	case !refusesBinary(err):
		return err
	case !mayUseJSON:
		return fmt.Errorf("asked for binary, %w", err)
	}
	inJSON, err := ask(false)
	if err != nil {
		return err
	}
	if _, err := ask(true); !refusesBinary(err) {
		return err
	}
	habit.refusesUntil.Store(new(time.Now().Add(s.config.refreshEvery())))
	return read(inJSON)
}

// checkForm refuses a ledger that came in JSON, unless that will do.
func (s *session) checkForm(l *link, got *fetched) error {
	switch {
	case !got.inJSON():
	case s.verify != VerifyAuto:
		return flawf("it does not answer in binary, which verifying by %s needs", s.verify)
	case l.caught.Load():
		return flawf("it answers in JSON, which is not taken from a server that has sent a false ledger")
	}
	return nil
}

var (
	errUnvalidated = flawf("it sent a ledger that is not validated")
	errUnreadable  = errors.New("it sent a ledger that cannot be read")
	errAltered     = errors.New("it sent a ledger that fails the check of its hashes")
)

func checkIdentity(validated bool, index, want uint64, hash, parentHash string) error {
	switch {
	case !validated:
		return errUnvalidated
	case index != want:
		return flawf("it sent ledger %d instead", index)
	case hash == "" || parentHash == "":
		return flawf("it sent a ledger without its own or its parent's hash")
	}
	return nil
}

// undecoded is the flaw of a reply that the decoder has refused.
func (s *server) undecoded(err error) error {
	switch {
	case errors.Is(err, ledger.ErrUnvalidated):
		return errUnvalidated
	case errors.Is(err, ledger.ErrHashMismatch):
		return flawf("%w: %s", errAltered, s.Quote(err.Error()))
	}
	return flawf("%w: %s", errUnreadable, s.Quote(err.Error()))
}

// tipOf returns the ledger that a header's reply is about, as far as it says.
func tipOf(reply *rpc.Reply) tip {
	if h, err := codec.ReadHeader(reply.Ledger.Data, 0, ""); err == nil {
		return newTip(rpc.Number(h.Index), rpc.Number(h.CloseTime))
	}
	return newTip(cmp.Or(reply.LedgerIndex, reply.Ledger.Index), reply.Ledger.CloseTime)
}

func (s *server) readHeader(reply *rpc.Reply, index uint64) (*fetched, error) {
	at, hash := tipOf(reply), cmp.Or(reply.Ledger.Hash, reply.LedgerHash)
	got := &fetched{Batch: pipeline.Batch{Time: at.closed, Verified: pipeline.VerifiedNone}, parentHash: reply.Ledger.ParentHash, quiet: true}
	if reply.Ledger.Data != "" && reply.Validated {
		var err error
		if got.header, err = codec.ReadHeader(reply.Ledger.Data, 0, hash); err != nil {
			return nil, s.undecoded(err)
		}
		hash, got.parentHash, got.Verified = got.header.Hash().String(), got.header.Parent.String(), pipeline.VerifiedHashes
	}
	if err := checkIdentity(reply.Validated, at.index, index, hash, got.parentHash); err != nil {
		return nil, err
	}
	got.Checkpoint = pipeline.Checkpoint{LedgerIndex: index, Hash: strings.ToUpper(hash)}
	return got, nil
}

func (s *session) readLedger(from *link, reply *rpc.Reply, index uint64) (*fetched, error) {
	l, err := ledger.Decode(reply.Body)
	if err != nil {
		return nil, from.undecoded(err)
	}
	if err := checkIdentity(l.Validated, l.Index, index, l.Hash, l.ParentHash); err != nil {
		return nil, err
	}
	if err := l.Check(); err != nil {
		return nil, flawf("it sent an incomplete ledger: %w", err)
	}
	got := &fetched{Batch: l.Batch(s.network.name), parentHash: l.ParentHash}
	got.Checkpoint = pipeline.Checkpoint{LedgerIndex: index, Hash: l.Hash}
	got.header, _ = codec.ParseHeader(l.Header()) // zero, for JSON
	for _, record := range got.Records {
		got.size += len(record.Data) // binary is held as JSON, which is larger
	}
	got.size = max(got.size, len(reply.Body))
	if s.verify == VerifyQuorum {
		got.Prove = prover.New(l, s.validators.Registry)
	}
	return got, nil
}
