// Package xrpltest simulates the XRP Ledger on loopback, for testing programs
// that follow it.
//
// A [Generator] makes a chain of plausible ledgers from a seed, with payments
// of your own among them. A [Server] serves those, or recorded ledgers read by
// [ParseLedger], the way rippled or Clio does, and misbehaves on request with a
// [Fault].
//
// [Validators] sign what a server announces. A server with other validators and
// another generator's ledgers is a forged network.
//
// Generated ledgers have valid addresses, consistent balances and real hashes.
// But their transactions' signatures and their state roots are made up, and time
// locks and reserves are not enforced.
package xrpltest
