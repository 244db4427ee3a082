package config

// Servers is the settings of every command that follows the ledger.
type Servers struct {
	Network    Network  `name:"network" env:"XRNOTIFY_NETWORK" default:"mainnet" help:"mainnet, testnet or devnet. It picks the default servers."`
	XRPLURLs   []string `name:"xrpl-url" env:"XRNOTIFY_XRPL_URL" placeholder:"URL" help:"ws(s) or http(s) server; repeatable. Replaces the default servers."`
	FromLedger uint64   `name:"from-ledger" env:"XRNOTIFY_FROM_LEDGER" placeholder:"INDEX" help:"Where to start when there is no checkpoint (default: the newest validated ledger)."`
	Follow     Follow   `name:"follow" env:"XRNOTIFY_FOLLOW" default:"ledgers" help:"ledgers reads every ledger; accounts reads only those in which a watched account appears."`

	Verify            Verify   `name:"verify" env:"XRNOTIFY_VERIFY" default:"auto" help:"auto checks a ledger's hashes where a server has binary; hashes insists on that; quorum also needs the validators' signatures."`
	ValidatorLists    []string `name:"validator-list" env:"XRNOTIFY_VALIDATOR_LIST" placeholder:"URL|FILE" help:"A validator list for quorum; repeatable. Replaces the sites of the network's publishers."`
	ValidatorListKeys []string `name:"validator-list-key" env:"XRNOTIFY_VALIDATOR_LIST_KEY" placeholder:"HEX" help:"A publisher of validator lists to trust; repeatable. Replaces the network's."`
}

// Verify is auto, hashes or quorum.
type Verify string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (v *Verify) UnmarshalText(text []byte) error { return choose(v, text, "auto", "hashes", "quorum") }

// Follow is ledgers or accounts.
type Follow string

// UnmarshalText implements [encoding.TextUnmarshaler].
func (f *Follow) UnmarshalText(text []byte) error { return choose(f, text, "ledgers", "accounts") }
