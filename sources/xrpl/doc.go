// Package xrpl is the live source: it follows the XRP Ledger through rippled or
// Clio servers, over WebSocket or JSON-RPC, and emits every validated ledger
// once, in order.
//
// Announcements only wake the source. It fetches each ledger by its index, from
// the checkpoint on, and accepts it only if it is validated, continues the hash
// chain and has all its transactions. Trouble with servers never ends
// [Source.Read]: it fails over, retries without limit, and reports its state. A
// ledger that no server has stops it at that ledger until one does, or until an
// operator moves the checkpoint.
//
// With [FollowAccounts] it reads only the ledgers in which a watched account
// appears, and [Source.ReadHistory] does the same for a wallet's past.
//
// [Config].Verify says how far servers are trusted. By default a ledger's hashes
// are recomputed; under [VerifyQuorum] the validators must have signed it too.
// The source has been tested on recorded ledgers and on the simulated server in
// package xrpltest, not against the public network.
package xrpl
