package xrplevents

import "github.com/xrnotifyd/xrnotify/classifiers/internal/txn"

// readSigners reads a SignerListSet. A quorum of 0 deletes the list.
func (s *settings) readSigners(tx *txn.Tx) {
	type signer struct {
		Account string `json:"account"`
		Weight  uint32 `json:"weight"`
	}
	var signers []signer
	for _, entry := range tx.Each("SignerEntries", "SignerEntry") {
		signers = append(signers, signer{entry.Text("Account"), entry.Uint("SignerWeight")})
		s.accounts = append(s.accounts, entry.Text("Account"))
	}
	s.set("signer_quorum", tx.Uint("SignerQuorum"))
	s.set("signers", signers)
}

// readDelegate reads a DelegateSet. No permissions ends the delegation.
func (s *settings) readDelegate(tx *txn.Tx) {
	permissions := []string{}
	for _, permission := range tx.Each("Permissions", "Permission") {
		value := permission.Value.Get("PermissionValue")
		name, ok := value.Text()
		if !ok { // a server gives the number of a permission that it cannot name
			name = string(value.Raw())
		}
		permissions = append(permissions, name)
	}
	s.setAccount("delegate", tx.OptionalText("Authorize"))
	s.set("delegate_permissions", permissions)
}

// readPreauthorization reads one direction of a DepositPreauth, which names an
// account or a set of credentials.
func (s *settings) readPreauthorization(tx *txn.Tx, field, name string) {
	type credential struct {
		Issuer string  `json:"issuer"`
		Type   *string `json:"credential_type"`
	}
	if tx.Has(field) {
		s.setAccount(name, tx.OptionalText(field))
	}
	var credentials []credential
	for _, entry := range tx.Each(field+"Credentials", "Credential") {
		credentials = append(credentials, credential{entry.Text("Issuer"), entry.OptionalHex("CredentialType")})
		s.accounts = append(s.accounts, entry.Text("Issuer"))
	}
	if credentials != nil {
		s.set(name+"_credentials", credentials)
	}
}
