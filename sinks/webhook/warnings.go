package webhook

import (
	"context"
	"maps"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

var (
	placeholder = regexp.MustCompile(`\$\{\w+\}|\{\{[^{}]*\}\}|(^| )\$[A-Z_]+$`)
	quoted      = regexp.MustCompile(`^(".*"|'.*')$`)
)

// warnOfMistakes tells of what is accepted, but will not do what it seems to.
// ours are the headers that the format sets. No warning repeats a value.
func warnOfMistakes(ctx context.Context, e pipeline.Endpoint, target *url.URL, ours http.Header) {
	warn := func(field string, mistaken bool, message string) {
		if mistaken {
			pipeline.Warn(ctx, pipeline.Warning{Field: field, Message: message})
		}
	}
	checkText := func(field, text string) {
		warn(field, placeholder.MatchString(text), "it holds what looks like a variable, which is not filled in but used as it stands")
		warn(field, strings.ContainsFunc(text, invisible), "it holds an invisible or broken character, which may have come with a paste")
	}

	checkText("url", e.URL)
	warn("url", strings.Contains(e.URL, "#"), "what follows the # is never sent; if it is part of a token, write the # as %23")
	warn("url", strings.Contains(target.RawQuery, "&amp;"), "it holds &amp;, which is sent as it stands; between parameters, write &")
	warn("url", target.Scheme == "https" && target.Port() == "80" || target.Scheme == "http" && target.Port() == "443",
		"port 80 is for http, and port 443 for https")

	checkText("secret", e.Secret)
	warn("secret", quoted.MatchString(e.Secret), "the quotes around it are taken as part of it")
	warn("secret", e.Format == defaultFormat && !hasHeader(ours, "webhook-signature"),
		"it is not whsec_ followed by base64, so requests have no Standard Webhooks headers, and those libraries cannot verify them; "+
			"X-XRNotify-Signature still works, or make a secret with `xrnotifyd secret`")

	for _, name := range slices.Sorted(maps.Keys(e.Headers)) {
		field, value := "headers."+name, e.Headers[name]
		trimmed := strings.Trim(value, " ")
		checkText(field, value)
		warn(field, trimmed == "", "its value is empty")
		warn(field, strings.EqualFold(trimmed, "Bearer") || strings.EqualFold(trimmed, "Basic"), "its value names a scheme, but has no credentials")
		warn(field, trimmed != "" && trimmed != value, "the spaces around its value are not sent")
		warn(field, strings.ContainsFunc(value, func(r rune) bool { return r > unicode.MaxASCII && !invisible(r) }),
			"its value is not ASCII, and is sent as UTF-8, which many servers read as Latin-1")
		warn(field, strings.Contains(name, "_"), "nginx and other proxies drop a header with an underscore in its name; use a dash")
		warn(field, strings.EqualFold(name, "Idempotency-Key"), "it is the same for every event, so a receiver that honours it takes only the first")
	}
}

func invisible(r rune) bool { return r == unicode.ReplacementChar || !unicode.IsPrint(r) }
