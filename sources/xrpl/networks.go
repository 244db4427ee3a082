package xrpl

import (
	"fmt"

	"github.com/xrnotifyd/xrnotify/sources/xrpl/internal/rpc"
)

type network struct {
	name    string
	id      rpc.Number
	servers []string
}

// Ripple's mainnet servers are not among the defaults, because their terms
// exclude sustained and business use.
var (
	mainnet  = network{"mainnet", 0, []string{"wss://xrplcluster.com", "wss://honeycluster.io"}}
	testnet  = network{"testnet", 1, []string{"wss://s.altnet.rippletest.net:51233", "wss://clio.altnet.rippletest.net:51233"}}
	devnet   = network{"devnet", 2, []string{"wss://s.devnet.rippletest.net:51233", "wss://clio.devnet.rippletest.net:51233"}}
	networks = []network{mainnet, testnet, devnet}
)

// Mainnet returns a source that follows the main network through public
// servers, starting with the newest validated ledger.
func Mainnet() *Source { return mainnet.source() }

// Testnet is [Mainnet] for the test network.
func Testnet() *Source { return testnet.source() }

// Devnet is [Mainnet] for the development network.
func Devnet() *Source { return devnet.source() }

func (n network) source() *Source {
	s, _ := New(Config{Network: n.name}) // the defaults are valid
	return s
}

// unfit says why a server is refused whatever ledgers it has.
type unfit string

func (u unfit) Error() string { return string(u) }

// admit refuses another network's id. A server need not state one.
func (n network) admit(id *rpc.Number) error {
	if id == nil || *id == n.id {
		return nil
	}
	theirs, advice := "another network", ""
	for _, other := range networks {
		if other.id == *id {
			theirs, advice = other.name, ", or set the network to "+other.name
		}
	}
	return unfit(fmt.Sprintf("it is on %s (network_id %d), not %s (network_id %d): use a %s server%s",
		theirs, *id, n.name, n.id, n.name, advice))
}
