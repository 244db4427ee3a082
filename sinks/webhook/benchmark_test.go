package webhook_test

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"runtime"
	"testing"
)

// BenchmarkDeliver sets each format beside a bare client that posts the same
// body with one signature, 64 at a time. The receiver's work is in both.
func BenchmarkDeliver(b *testing.B) {
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { _, _ = io.Copy(io.Discard, r.Body) }))
	defer server.Close()
	sink, d := newSink(b, local), delivery(server.URL, "")
	d.Event.Payload = fmt.Appendf(nil, `{"memo":"%0560d"}`, 0)
	run := func(name string, post func() error) {
		b.Run(name, func(b *testing.B) {
			b.ReportAllocs()
			b.SetParallelism(max(64/runtime.GOMAXPROCS(0), 1))
			b.RunParallel(func(pb *testing.PB) {
				for pb.Next() {
					if err := post(); err != nil {
						b.Error(err)
					}
				}
			})
		})
	}

	client := &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: 64}}
	defer client.CloseIdleConnections()
	body, _ := sink.Body(d)
	run("bare", func() error {
		mac := hmac.New(sha256.New, []byte(secret))
		mac.Write(body)
		request, _ := http.NewRequest(http.MethodPost, server.URL, bytes.NewReader(body))
		request.Header.Set("Content-Type", "application/json")
		request.Header.Set("X-Signature", hex.EncodeToString(mac.Sum(nil)))
		response, err := client.Do(request)
		if err != nil {
			return err
		}
		return response.Body.Close()
	})
	for _, format := range formats {
		d.Endpoint.Format = format
		run(format, func() error {
			_, err := sink.Deliver(b.Context(), d)
			return err
		})
	}
}
