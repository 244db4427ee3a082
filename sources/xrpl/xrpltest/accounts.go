package xrpltest

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/affected"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/economy"
	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

// The faults of account_tx, for [Server.FailCommand].
const (
	EmptyPage  Fault = "empty page"  // no transactions, and a marker
	ShortPage  Fault = "short page"  // one transaction, and a marker if there are more
	ShortRange Fault = "short range" // only the first half of the range is searched, and the reply says so
	LateRange  Fault = "late range"  // only the second half is searched, and the reply says so
)

// Hide leaves transactions out of account_tx and the accounts stream, without a
// word. Their ledgers are still served whole.
func (s *Server) Hide(hashes ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, hash := range hashes {
		s.hidden[hash] = true
	}
}

// filed is a transaction with the accounts under which it is listed.
type filed struct {
	economy.Transaction
	in       *Ledger
	accounts []string
}

// filed returns the transactions in the order of execution.
func (s *shelved) filed() []filed {
	s.filing.Do(func() {
		decoded, err := ledger.Decode(s.JSON(1))
		if err != nil {
			return // no generated or parsed ledger is unreadable
		}
		accounts := map[string][]string{}
		for _, tx := range decoded.Transactions {
			for account := range affected.Accounts(tx.Meta) {
				accounts[tx.Hash] = append(accounts[tx.Hash], strings.Clone(account))
			}
		}
		for _, tx := range slices.SortedFunc(slices.Values(s.transactions), byPosition) {
			s.files = append(s.files, filed{tx, &s.Ledger, accounts[tx.Hash]})
		}
	})
	return s.files
}

// render writes the transaction as account_tx and the stream do. Version 1 has
// its fields under the given name, and in version 2 they are tx_json.
func (f filed) render(version int, name string) string {
	fields := string(f.Fields[:len(f.Fields)-1])
	if f.DeliverMax != nil {
		if fields += `,"DeliverMax":` + string(f.DeliverMax); version < 2 {
			fields += `,"Amount":` + string(f.DeliverMax)
		}
	}
	fields += fmt.Sprintf(`,"date":%d,"ledger_index":%d`, economy.RippleTime(f.in.closeTime), f.in.index)
	if version < 2 {
		return fmt.Sprintf(`"meta":%s,%q:%s,"hash":%q},"validated":true`, f.Meta, name, fields, f.Hash)
	}
	return fmt.Sprintf(`"meta":%s,"tx_json":%s},"hash":%q,"validated":true`, f.Meta, fields, f.Hash)
}

func (f filed) placement() string {
	return fmt.Sprintf(`"close_time_iso":%q,"ledger_hash":%q,"ledger_index":%d`, f.in.closeTime.Format(time.RFC3339), f.in.hash, f.in.index)
}

// marker is the first transaction of a page.
type marker struct {
	Ledger int64 `json:"ledger"`
	Seq    int   `json:"seq"`
}

func (f filed) marker() marker { return marker{int64(f.in.index), f.Position} }

// searchRange settles the range of a request as rippled and Clio do, or returns
// their error.
func searchRange(r request, version int, oldest, newest int64) (first, last int64, errorCode string) {
	first, last = oldest, newest
	if r.Min > 0 {
		first = r.Min
	}
	if r.Max > 0 {
		last = r.Max
	}
	switch {
	case version < 2 && (newest == 0 || max(first, oldest) > min(last, newest)):
		errorCode = "lgrIdxsInvalid"
	case newest == 0:
		errorCode = "notSynced"
	case version >= 2 && (first < oldest || last > newest):
		errorCode = "lgrIdxMalformed"
	case first > last:
		errorCode = "invalidLgrRange"
	}
	return max(first, oldest), min(last, newest), errorCode
}

// accountTx lists an account's transactions. Whether it exists does not matter.
func (s *Server) accountTx(r request, version int, a answer) answer {
	if _, err := ledger.AccountID(r.Account); err != nil {
		return answer{errorCode: "actMalformed"}
	}
	s.mu.Lock()
	held, oldest := s.history.unbroken()
	newest := s.history.newest.index
	s.mu.Unlock()
	first, last, errorCode := searchRange(r, version, int64(oldest), int64(newest))
	if errorCode != "" {
		return answer{errorCode: errorCode}
	}
	switch a.fault {
	case ShortRange:
		last = (first + last) / 2
	case LateRange:
		first = (first + last + 1) / 2
	}

	listed, next := s.paginate(s.transactionsOf(r.Account, held, first, last), r, a.fault, first, last)
	items := make([]string, len(listed))
	for i, tx := range listed {
		if items[i] = tx.render(version, "tx"); version >= 2 {
			items[i] += "," + tx.placement()
		}
		items[i] = "{" + items[i] + "}"
	}
	a.result = fmt.Appendf(nil, `{"account":%q,"ledger_index_max":%d,"ledger_index_min":%d,"limit":%d,"transactions":[%s],"validated":true`,
		r.Account, last, first, r.Limit, strings.Join(items, ","))
	if next != nil {
		a.result = fmt.Appendf(a.result, `,"marker":{"ledger":%d,"seq":%d}`, next.Ledger, next.Seq)
	}
	a.result = append(a.result, '}')
	return a
}

func (s *Server) transactionsOf(account string, held []*shelved, first, last int64) []filed {
	var found []filed
	for _, l := range held {
		if index := int64(l.index); first <= index && index <= last {
			for _, tx := range l.filed() {
				if slices.Contains(tx.accounts, account) {
					found = append(found, tx)
				}
			}
		}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(found, func(tx filed) bool { return s.hidden[tx.Hash] })
}

// paginate returns the page that is asked for, and the marker of the next.
func (s *Server) paginate(all []filed, r request, fault Fault, first, last int64) ([]filed, *marker) {
	start, step := marker{first, 0}, 1
	if !r.Forward {
		start, step = marker{last + 1, 0}, -1
		slices.Reverse(all)
	}
	if r.Marker != nil {
		start = *r.Marker
	}
	all = slices.DeleteFunc(all, func(tx filed) bool {
		return step*cmp.Or(cmp.Compare(tx.marker().Ledger, start.Ledger), tx.Position-start.Seq) < 0
	})
	limit := min(cmp.Or(max(r.Limit, 0), 200), 200)
	switch fault {
	case EmptyPage:
		return nil, &start
	case ShortPage:
		limit = 1
	}
	switch {
	case len(all) > limit:
		return all[:limit], new(all[limit].marker())
	case len(all) == limit && s.config.Clio: // it does not look beyond a full page
		return all, &marker{all[limit-1].marker().Ledger, all[limit-1].Position + step}
	}
	return all, nil
}
