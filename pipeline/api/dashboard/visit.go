package dashboard

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"
	"strings"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/internal/ratelimit"
)

const (
	sessionCookie  = "xrnotify_session"
	formCookie     = "xrnotify_form"
	noticeCookie   = "xrnotify_notice"
	warningsCookie = "xrnotify_warnings"
)

// visit is one request.
type visit struct {
	d   *dashboard
	w   http.ResponseWriter
	r   *http.Request
	ctx context.Context
	// collected returns the warnings that ctx has been given.
	collected func() []pipeline.Warning
	// used holds the inputs that have been read.
	used map[string]bool

	// These are set by authenticate.
	who    pipeline.Principal
	client *pipeline.Client
}

func (v *visit) id() string { return v.r.PathValue("id") }

func (v *visit) cookie(name string) string {
	c, err := v.r.Cookie(name)
	if err != nil {
		return ""
	}
	value, err := base64.RawURLEncoding.DecodeString(c.Value)
	if err != nil {
		return ""
	}
	return string(value)
}

// setCookie takes maxAge as [http.Cookie] does.
func (v *visit) setCookie(name, value string, maxAge int) {
	http.SetCookie(v.w, &http.Cookie{
		Name: name, Value: base64.RawURLEncoding.EncodeToString([]byte(value)), Path: v.d.path(), MaxAge: maxAge,
		// Lax, so that a link in an alert opens signed in. No GET changes anything.
		HttpOnly: true, SameSite: http.SameSiteLaxMode,
		// The header needs no trust: forging it only makes one's own cookie stricter.
		Secure: v.r.TLS != nil || strings.HasPrefix(v.r.Header.Get("X-Forwarded-Proto"), "https"),
	})
}

func (v *visit) redirect(to string) error {
	v.carryWarnings()
	http.Redirect(v.w, v.r, to, http.StatusSeeOther)
	return nil
}

// done ends an action on a page that says what was done, or on the overview for
// someone who may act but not look.
func (v *visit) done(notice string, toSee pipeline.Scope, address string) error {
	v.setCookie(noticeCookie, notice, 60)
	if !v.who.Can(toSee) {
		address = v.d.path()
	}
	return v.redirect(address)
}

// take returns what a redirect has left in a cookie, this once. It leaves it alone
// when another tab is only refreshing itself.
func (v *visit) take(cookie string) string {
	notice := v.cookie(cookie)
	if notice == "" || v.r.Header.Get("X-Live") != "" {
		return ""
	}
	v.setCookie(cookie, "", -1)
	return notice
}

var errTooMany = errors.New("too many requests")

// spend counts a request against the rate limit.
func (v *visit) spend(who pipeline.Principal) error {
	if over := ratelimit.Spend(v.d.Limiter, v.w.Header(), who, 1); over != nil {
		return refusal(errTooMany, over.Message)
	}
	return nil
}

var errNoPage = refusal(pipeline.ErrNotFound, "there is no such page")

func refusal(kind error, message string) error { return &pipeline.Error{Kind: kind, Message: message} }

func statusOf(err error) int {
	for kind, status := range map[error]int{
		pipeline.ErrInvalid: http.StatusBadRequest, pipeline.ErrUnauthorized: http.StatusUnauthorized,
		pipeline.ErrForbidden: http.StatusForbidden, pipeline.ErrNotFound: http.StatusNotFound,
		pipeline.ErrConflict: http.StatusConflict, pipeline.ErrTooLarge: http.StatusRequestEntityTooLarge,
		errTooMany: http.StatusTooManyRequests,
	} {
		if errors.Is(err, kind) {
			return status
		}
	}
	return http.StatusInternalServerError
}

func (v *visit) refuse(err error) {
	status, message := statusOf(err), "something went wrong on the server, and its log has the cause"
	if status == http.StatusUnauthorized && v.d.Authenticate == nil {
		_ = v.askToSignIn(err) // a redirect cannot fail
		return
	}
	if refused, ok := errors.AsType[*pipeline.Error](err); ok {
		message = refused.Error()
	} else if v.ctx.Err() == nil {
		v.d.Logger.Error("the dashboard could not serve a page", "route", v.r.Pattern, "error", err)
	}
	if err := v.render(status, page{name: "refusal", Title: http.StatusText(status), Data: message}); err != nil {
		http.Error(v.w, message, status)
	}
}
