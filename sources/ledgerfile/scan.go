// Package ledgerfile reads XRP Ledger transactions from files, as people save
// them: replies to "ledger", "tx" and "account_tx", wrapped or not, in API v1
// or v2; stream messages; bare ledgers; and arrays of these. Values may be
// pretty-printed or one a line, in UTF-8 or UTF-16, plain or gzipped. A ledger
// may be in binary, and is then refused unless its hashes fit.
//
// [New] makes a pipeline source of files; a [Scanner] reads them with
// no pipeline. Memory depends on the largest ledger, not on the size of a file.
package ledgerfile

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"iter"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

const defaultNetwork = "mainnet"

// Scanner reads ledgers and transactions from files. Its zero value is ready.
type Scanner struct {
	// Network is what the records are said to come from. Empty means mainnet.
	Network string
	// Warn, if set, is told of input that is read, but is surely not all that was
	// meant: a page that has a next one, a ledger with a gap, or nothing at all.
	// Like an error, a warning starts with the name and the line.
	Warn func(warning string)
	// BinaryOnly makes an error of all but ledgers in binary, whose hashes are checked.
	BinaryOnly bool
}

var errNotBinary = errors.New(`it has no hashes to verify: only a reply to "ledger" with "binary": true has`)

// Scan is [Scanner.Scan] with no warnings.
func Scan(r io.Reader, name, network string) iter.Seq2[pipeline.Batch, error] {
	return Scanner{Network: network}.Scan(r, name)
}

// Scan yields a batch for each value in r that holds transactions, as soon as
// the value is complete.
//
// An error starts with the name and the line. After a value that is unusable,
// such as an unvalidated ledger, the scan goes on for a caller who does. After
// a fault that hides where the next value starts, it ends.
func (s Scanner) Scan(r io.Reader, name string) iter.Seq2[pipeline.Batch, error] {
	return func(yield func(pipeline.Batch, error) bool) {
		text, err := OpenText(r)
		if err != nil {
			yield(pipeline.Batch{}, fmt.Errorf("%s: %w", name, err))
			return
		}
		values, doubts := newSplitter(text), doubts{name: name, warn: s.Warn}
		for {
			v, err := values.next()
			if err != nil {
				clean := err == io.EOF //nolint:errorlint // only the splitter's own EOF is a clean end
				if doubts.end(clean); !clean {
					yield(pipeline.Batch{}, v.explain(name, err))
				}
				return
			}
			reply, err := ledger.DecodeReply(v.data, cmp.Or(s.Network, defaultNetwork))
			if s.BinaryOnly && reply.Batch.Verified != pipeline.VerifiedHashes {
				reply, err = ledger.Reply{}, cmp.Or(err, errNotBinary)
			}
			doubts.see(v, reply, err)
			if len(reply.Batch.Records) > 0 && !yield(reply.Batch, nil) {
				return
			}
			if err != nil && !yield(pipeline.Batch{}, v.explain(name, err)) {
				return
			}
		}
	}
}

// explain puts the place before an error: the line of a syntax error itself,
// and otherwise the line on which the value starts.
func (v value) explain(name string, err error) error {
	place := fmt.Sprintf("line %d", v.line)
	var syntax *json.SyntaxError
	if errors.As(err, &syntax) {
		before := v.data[:min(max(int(syntax.Offset)-1, 0), len(v.data))]
		if lines := bytes.Count(before, newline); lines > 0 {
			place = fmt.Sprintf("line %d, in the value that starts on line %d", v.line+lines, v.line)
		}
		err = fmt.Errorf("malformed JSON after %q: %w", before[max(0, len(before)-30):], syntax)
	}
	if v.element > 0 {
		place += fmt.Sprintf(", element %d of the array", v.element)
	}
	return fmt.Errorf("%s: %s: %w", name, place, err)
}
