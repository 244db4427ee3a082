// Package ledger reads ledgers and transactions as XRP Ledger servers send them:
// in JSON or binary, in API v1 and v2, from rippled and Clio. A binary ledger is
// checked against its hashes, and then reads like one that came in JSON.
//
// A source calls [Decode] for a ledger, or [DecodeReply] for any saved reply.
// A classifier calls [TransactionsOf] and reads the fields it needs through
// [Value]. Fields are interpreted only when they are read, so a malformed
// field troubles only the transaction that holds it. What a later amendment adds
// needs no change here in JSON. In binary, an unknown field is passed over, and
// an unknown code is named as in "Unknown123".
package ledger
