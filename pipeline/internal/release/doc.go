// Package release has only tests. They hold the module to what it has released:
// its Go API, its import rules, and the data that it has stored.
package release
