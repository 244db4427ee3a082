package rest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
)

func encode(v any) ([]byte, error) {
	var body bytes.Buffer
	encoder := json.NewEncoder(&body)
	encoder.SetEscapeHTML(false) // payloads stay as they were published
	if err := encoder.Encode(v); err != nil {
		return nil, fmt.Errorf("encode the answer: %w", err)
	}
	return body.Bytes(), nil
}

func write(w http.ResponseWriter, status int, body []byte) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Content-Length", strconv.Itoa(len(body)))
	w.WriteHeader(status)
	_, _ = w.Write(body) // a caller that has left cannot be told
}

// Paging is the parameters of every list.
type Paging struct {
	Limit  int    `query:"limit" minimum:"1" maximum:"100" default:"20"`
	Cursor string `query:"cursor" doc:"The next_cursor of the page before."`
}

// List is one page, newest first.
type List[T any] struct {
	Data       []T     `json:"data" nullable:"false"`
	HasMore    bool    `json:"has_more"`
	NextCursor *string `json:"next_cursor"`
}

// ListOf shows a page.
func ListOf[Item, T any](page pipeline.Page[Item], show func(Item) T) List[T] {
	return List[T]{Data: Each(page.Items, show), HasMore: page.Next != "", NextCursor: OrNull(page.Next)}
}

// Each converts a slice. The result is never nil, so it is never shown as null.
func Each[Item, T any](items []Item, show func(Item) T) []T {
	shown := make([]T, len(items))
	for i, item := range items {
		shown[i] = show(item)
	}
	return shown
}

// OrNull shows the zero value as null.
func OrNull[T comparable](v T) *T {
	var zero T
	if v == zero {
		return nil
	}
	return &v
}

// UTCOrNull shows a time that may not have come.
func UTCOrNull(t time.Time) *time.Time {
	if t.IsZero() {
		return nil
	}
	return new(t.UTC())
}

// AnswerText shows what an endpoint answered as text, whatever it was, and as
// null if it did not answer.
func AnswerText(r pipeline.Receipt) *string {
	if r.Status == 0 && len(r.Body) == 0 {
		return nil
	}
	return new(validText(string(r.Body)))
}

// validText replaces what a database may refuse to take as text.
func validText(s string) string {
	return strings.ReplaceAll(strings.ToValidUTF8(s, "\uFFFD"), "\x00", "\uFFFD")
}
