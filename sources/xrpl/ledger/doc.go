// Package ledger reads the JSON in which XRP Ledger servers send ledgers and
// transactions, in API v1 and v2, from rippled and Clio.
//
// A source calls [Decode] for a ledger, or [DecodeRecords] for any saved reply.
// A classifier calls [TransactionsOf] and reads the fields it needs through
// [Value]. Fields are interpreted only when they are read, so a transaction
// type or field that a later amendment adds needs no change here, and a
// malformed field troubles only the transaction that holds it.
package ledger
