package xrplevents

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/xrnotifyd/xrnotify/classifiers/internal/rules"
	"github.com/xrnotifyd/xrnotify/classifiers/internal/txn"
)

// accountFlag is a setting by its number in SetFlag and ClearFlag, and its bit
// in the account's Flags, if it has one.
type accountFlag struct {
	number, bit uint32
	name        string
}

var accountFlags = []accountFlag{
	{1, 0x00020000, "require_destination_tag"},
	{2, 0x00040000, "require_auth"},
	{3, 0x00080000, "disallow_xrp"},
	{4, 0x00100000, "disable_master_key"},
	{5, 0, "account_txn_id"},
	{6, 0x00200000, "no_freeze"},
	{7, 0x00400000, "global_freeze"},
	{8, 0x00800000, "default_ripple"},
	{9, 0x01000000, "deposit_auth"},
	{12, 0x04000000, "disallow_incoming_nft_offers"},
	{13, 0x08000000, "disallow_incoming_checks"},
	{14, 0x10000000, "disallow_incoming_payment_channels"},
	{15, 0x20000000, "disallow_incoming_trustlines"},
	{16, 0x80000000, "allow_trustline_clawback"},
	{17, 0x40000000, "allow_trustline_locking"},
}

// minterFlag switches the NFTokenMinter field on and off.
const minterFlag = 10

// settings collects changes, and the accounts that they name.
type settings struct {
	changes  map[string]json.RawMessage
	accounts []string
}

func (s *settings) set(name string, value any) {
	if s.changes == nil {
		s.changes = map[string]json.RawMessage{}
	}
	s.changes[name] = rules.JSON(value)
}

func (s *settings) setAccount(name string, account *string) {
	s.set(name, account)
	s.accounts = append(s.accounts, rules.Value(account))
}

func findChangedSettings(tx *txn.Tx, out *rules.Emitter) {
	var s settings
	switch {
	case tx.Did("SetRegularKey"):
		s.setAccount("regular_key", tx.OptionalText("RegularKey"))
	case tx.Did("SignerListSet"):
		s.readSigners(tx)
	case tx.Did("DelegateSet"):
		s.readDelegate(tx)
	case tx.Did("DepositPreauth"):
		s.readPreauthorization(tx, "Authorize", "deposit_authorized")
		s.readPreauthorization(tx, "Unauthorize", "deposit_unauthorized")
	case tx.Did("AccountSet"):
		flagsChanged := s.readFlags(tx)
		s.readFields(tx)
		if !flagsChanged && s.changes == nil && !tx.Has("SetFlag") && !tx.Has("ClearFlag") {
			return // an empty AccountSet only uses up a sequence number
		}
	default:
		return
	}
	p := AccountSettingsChanged{Account: tx.Actor(), Changes: s.changes, Origin: originOf(tx)}
	if p.Changes == nil {
		p.Changes = map[string]json.RawMessage{}
	}
	out.Emit(&p, rules.Roles{Sender: p.Account}, s.accounts...)
}

// readFlags takes values from the account where it can, since a request may
// have no effect: no_freeze, for one, cannot be cleared.
func (s *settings) readFlags(tx *txn.Tx) (changed bool) {
	named := s.readRequest(tx, "ClearFlag", false) | s.readRequest(tx, "SetFlag", true)
	for root := range tx.Nodes(txn.Modified, "AccountRoot") {
		if root.Text("Account") != tx.Actor() {
			continue
		}
		now := root.Uint("Flags")
		flipped := now ^ root.Before("Flags").Uint("Flags")
		changed = flipped != 0
		for _, flag := range accountFlags {
			if flag.bit&(flipped|named) != 0 {
				s.set(flag.name, now&flag.bit != 0)
			}
		}
	}
	return changed
}

func (s *settings) readRequest(tx *txn.Tx, field string, on bool) (bit uint32) {
	number := tx.Uint(field)
	switch known := slices.IndexFunc(accountFlags, func(f accountFlag) bool { return f.number == number }); {
	case known >= 0:
		s.set(accountFlags[known].name, on)
		return accountFlags[known].bit
	case number != 0 && number != minterFlag:
		s.set("flag_"+strconv.FormatUint(uint64(number), 10), on)
	}
	return 0
}

// readFields reports as null the values that remove a field: empty, zero, or
// the one that means no limit.
func (s *settings) readFields(tx *txn.Tx) {
	if tx.Has("Domain") {
		_, text := tx.Value.Get("Domain").Blob()
		s.set("domain", text)
		s.set("domain_hex", tx.OptionalHex("Domain"))
	}
	for _, f := range [...]struct{ field, name string }{
		{"EmailHash", "email_hash"}, {"MessageKey", "message_key"}, {"WalletLocator", "wallet_locator"},
	} {
		if tx.Has(f.field) {
			value := tx.OptionalHex(f.field)
			if strings.Trim(rules.Value(value), "0") == "" {
				value = nil
			}
			s.set(f.name, value)
		}
	}
	s.readNumber(tx, "TransferRate", "transfer_rate", txn.NoTransferFee)
	s.readNumber(tx, "TickSize", "tick_size", 16)
	switch {
	case tx.Uint("ClearFlag") == minterFlag:
		s.setAccount("nft_minter", nil)
	case tx.Uint("SetFlag") == minterFlag:
		s.setAccount("nft_minter", tx.OptionalText("NFTokenMinter"))
	case tx.Has("NFTokenMinter") && s.changes == nil:
		s.changes = map[string]json.RawMessage{} // without its flag the field is ignored
	}
}

func (s *settings) readNumber(tx *txn.Tx, field, name string, neutral uint32) {
	value := tx.OptionalUint(field)
	if value == nil {
		return
	}
	if *value == 0 || *value == neutral {
		value = nil
	}
	s.set(name, value)
}
