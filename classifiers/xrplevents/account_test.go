package xrplevents_test

import (
	"testing"

	f "github.com/xrnotifyd/xrnotify/classifiers/internal/fixture"
)

func TestAccountsComeAndGo(t *testing.T) {
	deleted := f.Deleted("AccountRoot", 1, `"Account":"$alice","Balance":"0"`, `"Balance":"912"`)
	run(t, []f.Case{{
		Name: "funded",
		Tx:   pay(`"Amount":"900"`, "", f.Created("AccountRoot", 1, `"Account":"$bob","Balance":"900"`)),
		Want: []f.Want{
			{Type: "payment.xrp"},
			{Type: "account.created", Payload: `"account":"$bob","funder":"$alice","balance":"900","is_pseudo_account":false`, Routing: "$bob> $alice $bob"},
		},
	}, {
		Name: "an AMM with no XRP",
		Tx:   f.Tx{Type: "AMMCreate", Nodes: []string{f.Created("AccountRoot", 1, `"Account":"$bank","AMMID":"$id(01)$"`)}},
		Want: one("account.created", `"balance":"0","is_pseudo_account":true`, ""),
	}, {
		Name: "an AccountDelete with a tag and only DeliveredAmount",
		Tx: f.Tx{Type: "AccountDelete", Fields: `"Destination":"$bob","DestinationTag":13`, Meta: `"DeliveredAmount":"900"`, Nodes: []string{
			deleted, f.Deleted("Offer", 2, offer("$alice", 3, "1", "1")+`,"Expiration":1`, ""),
		}},
		Want: []f.Want{
			{Type: "dex.offer_cancelled", Payload: `"reason":"account_deleted"`},
			{Type: "account.deleted", Payload: `"destination":"$bob","destination_tag":13,"amount":"900"`, Routing: "$alice>$bob#13 $alice $bob"},
		},
	}, {
		Name: "an AccountDelete with no delivered amount",
		Tx:   f.Tx{Type: "AccountDelete", Fields: `"Destination":"$bob"`, Nodes: []string{deleted, f.XRP(2, "$bob", 100, 1000)}},
		Want: one("account.deleted", `"amount":"900"`, ""),
	}, {
		Name: "an emptied AMM",
		Tx:   f.Tx{Type: "AMMWithdraw", Fields: `"Account":"$bob"`, Nodes: []string{deleted}},
		Want: one("account.deleted", `"account":"$alice","destination":null,"destination_tag":null,"amount":null`, ""),
	}})
}

func TestChangedSettingsHaveReadableNames(t *testing.T) {
	root := func(final, previous string) []string {
		return []string{f.Modified("AccountRoot", 1, `"Account":"$alice",`+final, previous)}
	}
	changed := func(changes, others string) []f.Want {
		return one("account.settings_changed", `"account":"$alice","changes":{`+changes+`}`, "$alice> $alice "+others)
	}
	set := func(fields string) f.Tx { return f.Tx{Type: "AccountSet", Fields: fields} }
	run(t, []f.Case{
		{Name: "nothing", Tx: f.Tx{Type: "AccountSet", Nodes: root(`"Flags":131072`, `"Sequence":7`)}},
		{Name: "failed", Tx: f.Tx{Type: "SetRegularKey", Result: "tecNO_ALTERNATIVE_KEY"}},
		{
			Name: "by transaction flag", Tx: f.Tx{Type: "AccountSet", Fields: `"Flags":65536`, Nodes: root(`"Flags":131072`, `"Flags":0`)},
			Want: changed(`"require_destination_tag":true`, ""),
		},
		{
			Name: "a flag that cannot be cleared", Tx: f.Tx{Type: "AccountSet", Fields: `"ClearFlag":6`, Nodes: root(`"Flags":2097152`, "")},
			Want: changed(`"no_freeze":true`, ""),
		},
		{Name: "flags with no bit", Tx: set(`"SetFlag":99,"ClearFlag":5`), Want: changed(`"flag_99":true,"account_txn_id":false`, "")},
		{
			Name: "fields", Tx: set(`"Domain":"612e62","TransferRate":1002000000,"TickSize":5,"MessageKey":"02ab"`),
			Want: changed(`"domain":"a.b","domain_hex":"612E62","transfer_rate":1002000000,"tick_size":5,"message_key":"02AB"`, ""),
		},
		{
			Name: "fields removed", Tx: set(`"Domain":"","TransferRate":0,"EmailHash":"0000","ClearFlag":10`),
			Want: changed(`"domain":null,"domain_hex":null,"transfer_rate":null,"email_hash":null,"nft_minter":null`, ""),
		},
		{Name: "minter", Tx: set(`"SetFlag":10,"NFTokenMinter":"$bob"`), Want: changed(`"nft_minter":"$bob"`, "$bob")},
		{Name: "minter without its flag", Tx: set(`"NFTokenMinter":"$bob"`), Want: changed("", "")},
		{Name: "key", Tx: f.Tx{Type: "SetRegularKey", Fields: `"RegularKey":"$bob"`}, Want: changed(`"regular_key":"$bob"`, "$bob")},
		{Name: "key removed", Tx: f.Tx{Type: "SetRegularKey"}, Want: changed(`"regular_key":null`, "")},
		{
			Name: "signers", Tx: f.Tx{Type: "SignerListSet", Fields: `"SignerQuorum":2,"SignerEntries":[{"SignerEntry":{"Account":"$bob","SignerWeight":2}}]`},
			Want: changed(`"signer_quorum":2,"signers":[{"account":"$bob","weight":2}]`, "$bob"),
		},
		{Name: "signers removed", Tx: f.Tx{Type: "SignerListSet", Fields: `"SignerQuorum":0`}, Want: changed(`"signer_quorum":0,"signers":null`, "")},
		{
			Name: "delegate", Tx: f.Tx{Type: "DelegateSet", Fields: `"Authorize":"$bob","Permissions":[{"Permission":{"PermissionValue":"Payment"}}]`},
			Want: changed(`"delegate":"$bob","delegate_permissions":["Payment"]`, "$bob"),
		},
		{Name: "depositor", Tx: f.Tx{Type: "DepositPreauth", Fields: `"Unauthorize":"$bob"`}, Want: changed(`"deposit_unauthorized":"$bob"`, "$bob")},
		{
			Name: "credentials", Tx: f.Tx{Type: "DepositPreauth", Fields: `"AuthorizeCredentials":[{"Credential":{"Issuer":"$gate","CredentialType":"4b"}}]`},
			Want: changed(`"deposit_authorized_credentials":[{"issuer":"$gate","credential_type":"4B"}]`, "$gate"),
		},
	})
}
