// Package xrpltest simulates the XRP Ledger on loopback, for testing programs
// that follow it.
//
// A [Generator] makes a chain of plausible ledgers from a seed, with payments
// of your own among them. A [Server] serves those, or recorded ledgers read by
// [ParseLedger], the way rippled or Clio does, and misbehaves on request with a
// [Fault].
//
// Generated ledgers have valid addresses and consistent balances, but their
// hashes and signatures are made up, and time locks and reserves are not
// enforced.
package xrpltest
