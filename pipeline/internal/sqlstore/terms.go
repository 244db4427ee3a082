package sqlstore

import "slices"

// A term is a key of the event log's index. Positive terms are hashes of an
// account or a record id, so what they find is checked against the event.
// Negative terms are exact, because they decide who sees an event: each stands
// for one type as one tenant sees it, or as everyone does while it is recent.

const (
	typeBits = 24
	everyone = 0
)

func audienceTerm(tenant, eventType int64) int64 { return -(tenant<<typeBits | eventType) }

func accountTerm(account string) int64 { return hashTerm('a', account) }

func recordTerm(recordID string) int64 { return hashTerm('r', recordID) }

// hashTerm is FNV-1a, folded to the 47 bits that SQLite stores in six bytes.
func hashTerm(kind byte, s string) int64 {
	const offset, prime = 14695981039346656037, 1099511628211
	h := (offset ^ uint64(kind)) * prime
	for i := range len(s) {
		h = (h ^ uint64(s[i])) * prime
	}
	return int64((h ^ h>>47) & (1<<47 - 1))
}

// appendSearchTerms appends the terms by which e can be searched for, once each.
func appendSearchTerms(terms []int64, e *Event) []int64 {
	start := len(terms)
	for _, account := range e.Accounts {
		terms = append(terms, accountTerm(account))
	}
	if e.RecordID != "" {
		terms = append(terms, recordTerm(e.RecordID))
	}
	slices.Sort(terms[start:])
	return terms[:start+len(slices.Compact(terms[start:]))]
}
