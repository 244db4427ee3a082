package xrpl

import (
	"bytes"
	"context"
	"encoding/json"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

// page is what one reply of account_tx has shown: the wanted ledgers up to a
// ledger, or else the marker with which to go on.
type page struct {
	listed  []listing
	through uint64
	marker  json.RawMessage
}

// list asks for a page of an account's transactions.
//
// A marker is followed only from an empty page. After any other, the search goes
// on by range, from the ledger after the last one listed. That works on any
// server, whereas rippled answers a marker that it does not know with an empty
// last page, and one address often leads to several machines.
func (s *server) list(ctx context.Context, conn rpc.Conn, account string, at bookmark) (page, error) {
	reply, err := s.call(ctx, conn, rpc.AccountTx(account, at.first, at.last, at.marker))
	if kind, _ := rpc.Inspect(err); kind == rpc.OutOfRange {
		// The error does not say which end is out, nor what the server has.
		has, unknown := s.call(ctx, conn, rpc.AccountTxRange(account))
		switch {
		case unknown != nil || has.Max == 0:
			return page{}, err
		case !covers(has.Page, at.first):
			return page{}, rpc.Shortfall(at.first, has.Min, has.Max)
		}
		reply, err = s.call(ctx, conn, rpc.AccountTx(account, at.first, min(at.last, uint64(has.Max)), at.marker))
	}
	if err != nil {
		return page{}, err
	}
	return readPage(reply.Page, at)
}

func covers(p rpc.Page, index uint64) bool { return uint64(p.Min) <= index && index <= uint64(p.Max) }

func readPage(p rpc.Page, at bookmark) (page, error) {
	switch {
	case p.Min == 0 || p.Max == 0 || p.Listed == nil:
		return page{}, flawf("its account_tx does not say which ledgers it searched, or lacks the list")
	case !covers(p, at.first):
		return page{}, rpc.Shortfall(at.first, p.Min, p.Max)
	}
	got, reached := page{through: min(at.last, uint64(p.Max))}, uint64(0)
	for _, tx := range p.Listed {
		index, hash := tx.Place()
		if index == 0 || index < reached {
			return page{}, flawf("its account_tx lists transactions out of order, or without their ledgers")
		}
		if reached = index; at.first <= index && index <= got.through {
			got.listed = append(got.listed, listing{index: index, hash: hash})
		}
	}
	switch {
	case !p.More():
	case reached >= at.first:
		got.through = min(got.through, reached)
	case bytes.Equal(p.Marker, at.marker):
		return page{}, flawf("its account_tx gives the same marker again")
	default:
		return page{marker: p.Marker}, nil
	}
	return got, nil
}
