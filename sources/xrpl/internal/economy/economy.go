// Package economy makes up XRP Ledger transactions. It keeps the ledger entries
// that they touch, and derives each transaction's metadata from the change in
// them, so that balances and sequences agree from one transaction to the next.
package economy

import (
	"crypto/sha512"
	"fmt"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/ledger"
)

const (
	castSize = 40
	// openingDrops and openingTokens are what an account holds when first seen.
	openingDrops  = "100000000000000"
	openingTokens = "1000000000"
)

// Economy is a made-up population and what it owns.
type Economy struct {
	seed   uint64
	random *rand.Rand
	serial uint64

	cast     []string
	gateway  string
	accounts map[string]*entry
	lines    map[string]*entry
	mpts     map[string]*entry

	// script holds the remaining steps of the stories under way.
	script    []func() Transaction
	storyTurn bool
	rounds    int

	// ancestor is the ledger before the first.
	ancestor uint64
	ledger   uint64
	closed   time.Time
	position int
}

// New returns an economy whose every choice follows from the seed.
func New(seed uint64) *Economy {
	e := &Economy{
		seed:     seed,
		random:   rand.New(rand.NewPCG(seed, 0)),
		gateway:  Address("simulated gateway"),
		accounts: map[string]*entry{},
		lines:    map[string]*entry{},
		mpts:     map[string]*entry{},
	}
	for i := range castSize {
		e.cast = append(e.cast, Address("simulated trader "+strconv.Itoa(i)))
	}
	return e
}

// Open starts the ledger that the following transactions belong to.
func (e *Economy) Open(index uint64, closes time.Time) {
	if e.ledger == 0 {
		e.ancestor = index - 1
	}
	e.ledger, e.closed, e.position = index, closes, 0
}

// Activity returns the next transaction of the population. Every other one is
// a plain payment; the rest tell stories that reach all kinds of ledger entry.
func (e *Economy) Activity() Transaction {
	if e.storyTurn = !e.storyTurn; !e.storyTurn {
		return e.everydayPayment()
	}
	if len(e.script) == 0 {
		stories := []func() []step{e.nftSale, e.trading, e.shortLife, e.escrows, e.checks, e.oddPayments}
		if e.rounds++; e.rounds%2 == 0 {
			stories = []func() []step{e.channel, e.pool, e.issuance, e.mutableNFT}
		}
		for _, i := range e.random.Perm(len(stories)) {
			e.script = append(e.script, stories[i]()...)
		}
	}
	next := e.script[0]
	e.script = e.script[1:]
	return next()
}

// Address returns a valid classic address that depends on the name alone.
func Address(name string) string {
	sum := sha512.Sum512([]byte("address " + name))
	return ledger.EncodeAddress([20]byte(sum[:20]))
}

// Hash returns 64 hex digits that depend on the parts alone.
func Hash(parts ...any) string {
	sum := sha512.Sum512(fmt.Appendln(nil, parts...))
	return fmt.Sprintf("%X", sum[:32])
}

// RippleTime counts seconds from the year 2000, as ledgers do.
func RippleTime(t time.Time) int64 { return t.Unix() - ledger.Time(0).Unix() }

// FreshHash returns a hash that this economy has not used before.
func (e *Economy) FreshHash() string {
	e.serial++
	return Hash(e.seed, e.ledger, e.serial)
}

// pair picks two different members of the cast.
func (e *Economy) pair() (string, string) {
	first := e.random.IntN(castSize)
	return e.cast[first], e.cast[(first+1+e.random.IntN(castSize-1))%castSize]
}

func (e *Economy) someXRP() amount {
	return amount{Value: strconv.Itoa((1 + e.random.IntN(500_000)) * 1000)}
}

func (e *Economy) someTag() *uint32 { return new(e.random.Uint32N(100_000)) }

func (e *Economy) dollars(value string) amount {
	return amount{Currency: "USD", Issuer: e.gateway, Value: value}
}

func (e *Economy) after(d time.Duration) int64 { return RippleTime(e.closed.Add(d)) }

// accountID decodes an address that is already known to be valid.
func accountID(address string) string {
	id, _ := ledger.AccountID(address)
	return fmt.Sprintf("%X", id)
}
