package dashboard

import (
	"bytes"
	"crypto/sha256"
	"embed"
	"fmt"
	"html/template"
	"net/http"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/api/dashboard/internal/readable"
	"github.com/xrnotifyd/xrnotify/pipeline/internal/typed"
)

//go:embed templates assets
var files embed.FS

// page is what a template is given.
type page struct {
	name  string
	Title string
	// Section is the entry of the menu that the page belongs to.
	Section string
	// Search is what the search box holds.
	Search string
	Form   *form
	Data   any

	// render sets the rest.

	Who                    pipeline.Principal
	SignedIn, CanSignOut   bool
	Token, Notice, Version string
	Warnings               []string
}

// templates parses each page when it is first asked for, so that a dashboard
// that nobody opens costs no memory.
type templates struct{ byName sync.Map }

func (d *dashboard) template(name string) (*template.Template, error) {
	if t, ok := d.templates.byName.Load(name); ok {
		return t.(*template.Template), nil
	}
	t, err := template.New("layout.html").Funcs(template.FuncMap{
		"path": d.path, "label": label, "condition": conditionOf, "duration": typed.FormatDuration, "schedule": scheduleText, "verification": verificationText,
		"gap": gapText, "percent": percentDone,
		"join": strings.Join, "since": time.Since, "count": readable.Count, "when": readable.When, "span": readable.Span,
		"short": readable.Short, "sentence": readable.Sentence, "body": readable.Body, "summary": readable.Summarize,
		"ledger": func(index uint64) string { return readable.Grouped(strconv.FormatUint(index, 10)) },
	}).ParseFS(files, "templates/layout.html", "templates/parts.html", "templates/"+name+".html")
	if err != nil {
		return nil, fmt.Errorf("parse the page %s: %w", name, err)
	}
	d.templates.byName.Store(name, t)
	return t, nil
}

func (v *visit) show(p page) error { return v.render(http.StatusOK, p) }

func (v *visit) render(status int, p page) error {
	t, err := v.d.template(p.name)
	if err != nil {
		return err
	}
	p.Who, p.SignedIn, p.CanSignOut, p.Version = v.who, v.client != nil, v.d.Authenticate == nil, v.d.Version
	// The browser's own request for an icon must not use up the notice, nor race
	// the sign-in page for the form cookie.
	if p.SignedIn || p.Form != nil {
		p.Token = v.formToken()
	}
	if status == http.StatusOK {
		p.Notice, p.Warnings = v.take(noticeCookie), v.takeWarnings()
	}
	var html bytes.Buffer
	if err := t.Execute(&html, p); err != nil {
		return fmt.Errorf("render the page %s: %w", p.name, err)
	}
	v.w.Header().Set("Content-Type", "text/html; charset=utf-8")
	v.w.WriteHeader(status)
	_, _ = html.WriteTo(v.w) // it fails only if the visitor has left
	return nil
}

func (v *visit) asset() error {
	name := v.r.PathValue("name")
	content, err := files.ReadFile("assets/" + name)
	if err != nil {
		return errNoPage
	}
	// Revalidated on each use, so that an upgrade never meets an old style sheet.
	v.w.Header().Set("Cache-Control", "no-cache")
	v.w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sha256.Sum256(content)))
	http.ServeContent(v.w, v.r, name, time.Time{}, bytes.NewReader(content))
	return nil
}

// pager links to the neighbours of a page of a list, with its filters kept.
type pager struct{ Newest, Older string }

const pageSize = 30

func (v *visit) paging() pipeline.Paging {
	return pipeline.Paging{Limit: pageSize, Cursor: v.queried().Get("cursor")}
}

func (v *visit) pager(next string) (p pager) {
	query := v.r.URL.Query()
	if query.Has("cursor") {
		query.Del("cursor")
		p.Newest = v.r.URL.EscapedPath() + "?" + query.Encode()
	}
	if next != "" {
		query.Set("cursor", next)
		p.Older = v.r.URL.EscapedPath() + "?" + query.Encode()
	}
	return p
}

// listing is a page of a list.
type listing[T any] struct {
	Items []T
	Pager pager
}

func listingOf[T any](v *visit, p pipeline.Page[T]) listing[T] {
	return listing[T]{p.Items, v.pager(p.Next)}
}
