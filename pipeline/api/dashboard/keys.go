package dashboard

import (
	"slices"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

type keyRow struct {
	pipeline.Key
	Expired, CanRevoke bool
}

func (v *visit) keys() error {
	list, err := v.client.Keys(v.ctx, v.paging())
	if err != nil {
		return err
	}
	rows := listing[keyRow]{Pager: v.pager(list.Next)}
	for _, k := range list.Items {
		outranks := slices.Contains(k.Scopes, pipeline.ScopeAdmin) && !v.who.Can(pipeline.ScopeAdmin)
		rows.Items = append(rows.Items, keyRow{
			Key: k, Expired: !k.ExpiresAt.IsZero() && k.ExpiresAt.Before(time.Now()), CanRevoke: v.who.Can(pipeline.ScopeKeysWrite) && !outranks,
		})
	}
	return v.show(page{name: "keys", Title: "API keys", Section: "keys", Data: rows})
}

func (v *visit) showKeyForm(f *form, err error) error {
	var grantable []string
	for _, s := range pipeline.Scopes() {
		if v.who.Can(s) {
			grantable = append(grantable, string(s))
		}
	}
	return v.showForm(page{name: "key_new", Title: "New API key", Section: "keys", Form: f, Data: grantable}, err)
}

func (v *visit) newKey() error { return v.showKeyForm(&form{}, nil) }

func (v *visit) createKey() error {
	f := v.posted()
	k := pipeline.Key{Name: f.text("name"), Tenant: f.text("tenant"), ExpiresAt: f.time("expires_at")}
	for _, s := range f.All("scopes") {
		k.Scopes = append(k.Scopes, pipeline.Scope(s))
	}
	if err := f.err(); err != nil {
		return v.showKeyForm(f, err)
	}
	_, secret, err := v.client.CreateKey(v.ctx, k)
	if err != nil {
		return v.showKeyForm(f, err)
	}
	p := secretPage{secret, "Send this key in the X-XRNotify-Key header.", v.d.path()}
	if v.who.Can(pipeline.ScopeKeysRead) {
		p.Next = v.d.path("keys")
	}
	return v.show(page{name: "secret", Title: "Key created", Section: "keys", Data: p})
}

func (v *visit) revokeKey() error {
	if err := v.client.RevokeKey(v.ctx, v.id()); err != nil {
		return err
	}
	return v.done("Key revoked, and its sessions ended.", pipeline.ScopeKeysRead, v.d.path("keys"))
}
