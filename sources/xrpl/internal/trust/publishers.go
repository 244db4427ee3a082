package trust

// Publisher is someone who publishes a list of validators.
type Publisher struct {
	Key Key
	// Site is the URL of the list.
	Site string
}

// DefaultPublishers returns those of mainnet, testnet or devnet, and nil for any
// other name.
func DefaultPublishers(network string) []Publisher {
	publisher := func(host, text string) Publisher {
		key, _ := ParseKey(text) // tests verify recorded lists with these
		return Publisher{key, "https://" + host}
	}
	switch network {
	case "mainnet":
		return []Publisher{
			publisher("vl.ripple.com", "ED2677ABFFD1B33AC6FBC3062B71F1E8397C1505E1C42C64D11AD1B28FF73F4734"),
			publisher("unl.xrplf.org", "ED42AEC58B701EEBB77356FFFEC26F83C1F0407263530F068C7C73D392C7E06FD1"),
		}
	case "testnet":
		return []Publisher{publisher("vl.altnet.rippletest.net", "ED264807102805220DA0F312E71FC2C69E1552C9C5790F6C25E3729DEB573D5860")}
	case "devnet":
		return []Publisher{publisher("vl.devnet.rippletest.net", "EDBB54B0D9AEE071BB37784AF5A9E7CC49AC7A0EFCE868C54532BCB966B9CFC13B")}
	}
	return nil
}

// DefaultKeys returns the keys of a network's [DefaultPublishers].
func DefaultKeys(network string) (keys []Key) {
	for _, p := range DefaultPublishers(network) {
		keys = append(keys, p.Key)
	}
	return keys
}
