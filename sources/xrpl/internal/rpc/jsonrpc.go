package rpc

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"
	"time"
)

// poster is a [Conn] that makes an HTTP request of each call.
type poster struct {
	endpoint *Endpoint
	client   *http.Client
	timeout  time.Duration
}

func (p *poster) Call(ctx context.Context, r Request) (*Reply, error) {
	var d download
	ctx, stop := d.watch(ctx, r.patience(p.timeout))
	defer stop()

	response, err := p.post(ctx, r)
	if err != nil {
		return nil, cmp.Or(context.Cause(ctx), p.endpoint.plain(err))
	}
	defer response.Body.Close()
	body, err := d.read(response.Body)
	switch {
	case errors.Is(err, errTooLarge):
		return nil, err
	case err != nil:
		return nil, cmp.Or(context.Cause(ctx), p.endpoint.plain(err))
	}

	m, err := parseMessage(body)
	if response.StatusCode != http.StatusOK {
		failure := p.endpoint.httpFailure(response, body[:min(len(body), 4096)])
		// Some servers give an ordinary JSON error a 4xx status.
		if failure.Kind != Unreachable || err != nil || m.Inner == nil || m.Inner.code() == "" {
			return nil, failure
		}
	}
	if err != nil {
		return nil, err
	}
	return m.reply(p.endpoint, body)
}

func (p *poster) post(ctx context.Context, r Request) (*http.Response, error) {
	call := struct {
		Method string     `json:"method"`
		Params [1]Request `json:"params"`
	}{Method: r.Command}
	r.Command = ""
	call.Params[0] = r
	body, err := json.Marshal(call)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, p.endpoint.url.String(), bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	// Every call only reads. The empty key is not sent, but lets net/http try
	// again when the server has just closed an idle connection.
	request.Header["Idempotency-Key"] = nil
	return p.client.Do(request)
}

func (p *poster) Broken() <-chan error { return nil }

func (p *poster) Close() { p.client.CloseIdleConnections() }
