package dashboard

import (
	"errors"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// sessionLasts is how long a sign-in does. The cookie holds a token that the
// database knows, so any node can serve it and a restart changes nothing.
const sessionLasts = 12 * time.Hour

func (v *visit) authenticate() (err error) {
	var who pipeline.Principal
	if v.d.Authenticate == nil {
		who, err = v.d.pipeline.AuthenticateSession(v.ctx, v.cookie(sessionCookie))
	} else if who, err = v.d.Authenticate(v.r); err != nil {
		if _, shown := errors.AsType[*pipeline.Error](err); !shown {
			err = refusal(pipeline.ErrUnauthorized, "you are not signed in")
		}
	}
	if err == nil {
		v.who, v.client = who, v.d.pipeline.Client(who)
	}
	return err
}

func (v *visit) askToSignIn(cause error) error {
	if v.cookie(sessionCookie) != "" {
		v.setCookie(sessionCookie, "", -1)
		v.setCookie(noticeCookie, "You were signed out: "+cause.Error()+".", 60)
	}
	to := v.d.path("signin")
	if next := v.r.URL.RequestURI(); v.r.Method == http.MethodGet && next != v.d.path() && !v.r.URL.Query().Has("key") {
		to += "?" + url.Values{"next": {next}}.Encode()
	}
	return v.redirect(to)
}

func (v *visit) signInPage() error {
	query := v.r.URL.Query()
	if !query.Has("key") {
		return v.showForm(signInForm(query.Get("next")), nil)
	}
	// Every way out of here is a redirect, which takes the key off the address bar.
	var err error
	switch site := v.r.Header.Get("Sec-Fetch-Site"); {
	case !v.d.SignInLinks:
		err = refusal(pipeline.ErrForbidden, "sign-in links are off here; paste the key below")
	case site == "cross-site" || site == "same-site":
		// Another site could otherwise sign its visitors in to a tenant of its own.
		err = refusal(pipeline.ErrForbidden, "a sign-in link must be opened from the address bar, not from another site")
	default:
		err = v.startSession(query.Get("key"), "")
	}
	if refused, ok := errors.AsType[*pipeline.Error](err); ok {
		v.setCookie(noticeCookie, "Not signed in: "+refused.Message+".", 60)
		return v.redirect(v.d.path("signin"))
	}
	return err
}

func signInForm(next string) page {
	return page{name: "signin", Title: "Sign in", Form: &form{Values: url.Values{"next": {next}}}}
}

func (v *visit) signIn() error {
	err := v.acceptForm()
	if err == nil {
		err = v.startSession(v.r.PostForm.Get("key"), v.r.PostForm.Get("next"))
	}
	if err != nil {
		return v.showForm(signInForm(v.r.PostForm.Get("next")), err)
	}
	return nil
}

func (v *visit) startSession(key, next string) error {
	if err := v.spend(stranger(v.r)); err != nil {
		return err
	}
	token, err := v.d.pipeline.StartSession(v.ctx, strings.TrimSpace(key), sessionLasts)
	if err != nil {
		return err
	}
	v.setCookie(sessionCookie, token, int(sessionLasts.Seconds()))
	if !v.d.owns(next) {
		next = v.d.path()
	}
	return v.redirect(next)
}

// stranger is who an attempt to sign in counts against: its network address, or
// for IPv6 the /64 that one subscriber has. No real principal lacks a tenant.
func stranger(r *http.Request) pipeline.Principal {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr) // peers without an address count as one
	address := peer.Addr().Unmap()
	network, _ := address.Prefix(min(address.BitLen(), 64)) // the length fits the address
	return pipeline.Principal{ID: network.String()}
}

// owns reports whether an address stays within the dashboard, even as browsers
// read it: they take a backslash for a slash, and drop tabs.
func (d *dashboard) owns(address string) bool {
	u, err := url.Parse(address)
	return err == nil && strings.HasPrefix(address, d.path()) && !strings.HasPrefix(address, "//") &&
		!strings.Contains(u.Path, `\`) && !strings.Contains(u.Path, "/..")
}

func (v *visit) signOut() error {
	if token := v.cookie(sessionCookie); token != "" {
		if err := v.acceptForm(); err != nil {
			return err
		}
		if err := v.d.pipeline.EndSession(v.ctx, token); err != nil {
			return err
		}
		v.setCookie(sessionCookie, "", -1)
	}
	return v.redirect(v.d.path("signin"))
}
