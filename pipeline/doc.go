// Package pipeline turns a source's records into events, and delivers each
// event to every subscription that wants it, durably and with retries:
//
//	source → classifier → router → sink
//
// [New] composes the stages and [Pipeline.Run] runs them; [Module] is the same
// composition for a host that uses fx. The core knows neither the XRP Ledger
// nor HTTP: both come in through the stages that a host imports.
//
// An event makes exactly one delivery for each matching subscription, and a
// delivery is attempted at least once. So whatever receives events must drop
// duplicates by [Event].ID.
//
// A [Client] manages subscriptions, deliveries, replays and keys. It has every
// operation of the REST API, which is a thin layer over it.
package pipeline
