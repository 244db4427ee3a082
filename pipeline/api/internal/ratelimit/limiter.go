// Package ratelimit counts each caller's requests, across the API's faces and the
// dashboard. Hosts hold a [Limiter], so it has no exported methods.
package ratelimit

import (
	"fmt"
	"maps"
	"math"
	"net/http"
	"strconv"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

// Limiter has a token bucket for each principal, which holds a minute's worth.
type Limiter struct {
	perMinute int

	mu      sync.Mutex
	buckets map[caller]*rate.Limiter
	swept   time.Time
}

type caller struct{ tenant, id string }

// New returns a limiter. Zero or less is no limit.
func New(perMinute int) *Limiter {
	return &Limiter{perMinute: max(perMinute, 0), buckets: map[caller]*rate.Limiter{}}
}

// Spend counts requests of a principal, and puts what it has left in the answer's
// headers. If it has too little, the result is the refusal.
func Spend(l *Limiter, answer http.Header, who pipeline.Principal, requests int) *Exceeded {
	left := l.take(who, requests, time.Now())
	if left.write(answer); left.retryAfter == 0 {
		return nil
	}
	answer.Set("Retry-After", strconv.Itoa(left.retryAfter))
	return &Exceeded{left.retryAfter, fmt.Sprintf("the limit is %d requests a minute; try again in %d s", left.limit, left.retryAfter)}
}

// Announce puts the limit in an answer's headers, before the caller is known.
func Announce(l *Limiter, answer http.Header) { l.unused().write(answer) }

// Exceeded is a refusal. RetryAfter is in seconds.
type Exceeded struct {
	RetryAfter int
	Message    string
}

// allowance is what a principal has left.
type allowance struct {
	limit, remaining int
	fullAt           time.Time
	// retryAfter is in seconds, and zero if the request may go ahead.
	retryAfter int
}

func (l *Limiter) unused() allowance {
	return allowance{limit: l.perMinute, remaining: l.perMinute, fullAt: time.Now()}
}

func (l *Limiter) take(who pipeline.Principal, cost int, now time.Time) allowance {
	if l.perMinute == 0 {
		return l.unused()
	}
	size, perSecond := float64(l.perMinute), float64(l.perMinute)/60
	l.mu.Lock()
	defer l.mu.Unlock()
	// A full bucket is as good as none, so memory follows the recent callers.
	if now.Sub(l.swept) > time.Minute {
		maps.DeleteFunc(l.buckets, func(_ caller, b *rate.Limiter) bool { return b.TokensAt(now) >= size })
		l.swept = now
	}
	key := caller{who.Tenant, who.ID}
	if l.buckets[key] == nil {
		l.buckets[key] = rate.NewLimiter(rate.Limit(perSecond), l.perMinute)
	}
	allowed, tokens := l.buckets[key].AllowN(now, cost), l.buckets[key].TokensAt(now)
	until := func(wanted float64) time.Duration {
		return time.Duration((wanted - tokens) / perSecond * float64(time.Second)).Round(time.Millisecond)
	}
	left := allowance{limit: l.perMinute, remaining: int(tokens), fullAt: now.Add(until(size))}
	if !allowed {
		left.retryAfter = max(int(math.Ceil(until(1).Seconds())), 1)
	}
	return left
}

func (a allowance) write(h http.Header) {
	h.Set("X-RateLimit-Limit", strconv.Itoa(a.limit))
	h.Set("X-RateLimit-Remaining", strconv.Itoa(a.remaining))
	h.Set("X-RateLimit-Reset", strconv.FormatInt(a.fullAt.Add(time.Second-1).Unix(), 10))
}
