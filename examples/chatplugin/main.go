// Command chatplugin is a sink plugin that posts a line about each event to a
// Slack-style incoming webhook.
//
//	plugins:
//	  chat:
//	    path: ./chatplugin
//	    settings: {url: "${CHAT_WEBHOOK_URL}"}
//	webhooks:
//	  - {name: payments, sink: chat, event_types: [payment.*], account_filters: [r…]}
package main

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"time"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/retry"
	"github.com/xrnotifyd/xrnotify/plugins"
)

func main() { plugins.Serve(new(chat)) }

type chat struct {
	// URL is a secret: whoever has it can post.
	URL string `json:"url"`
}

// message asks the chat service to take the text literally.
type message struct {
	Text        string `json:"text"`
	Markdown    bool   `json:"mrkdwn"`
	UnfurlLinks bool   `json:"unfurl_links"`
	UnfurlMedia bool   `json:"unfurl_media"`
}

// Following a redirect would drop the body, and could pass for a success.
var client = &http.Client{CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}

func (c *chat) Configure(settings json.RawMessage) error {
	decoder := json.NewDecoder(bytes.NewReader(settings))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(c); err != nil {
		return err
	}
	if u, err := url.Parse(c.URL); err != nil || u.Host == "" || u.Scheme != "https" && u.Scheme != "http" {
		return errors.New("url must be the http(s) address of an incoming webhook")
	}
	return nil
}

func (c *chat) Deliver(ctx context.Context, d pipeline.Delivery) (pipeline.Receipt, error) {
	line, err := describe(d.Event)
	if err != nil {
		return pipeline.Receipt{}, retry.Permanent(err)
	}
	response, err := c.post(ctx, message{Text: line})
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		err = withURL.Err
	}
	if err != nil {
		return pipeline.Receipt{}, fmt.Errorf("post to the chat: %w", err)
	}
	defer response.Body.Close()
	answer, _ := io.ReadAll(io.LimitReader(response.Body, pipeline.MaxReceiptBody)) // the status decides
	return pipeline.Receipt{Status: response.StatusCode, Body: answer}, verdict(response)
}

func (c *chat) post(ctx context.Context, m message) (*http.Response, error) {
	body, err := json.Marshal(m)
	if err != nil {
		return nil, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.URL, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	request.Header.Set("Content-Type", "application/json")
	return client.Do(request)
}

func verdict(response *http.Response) error {
	err := fmt.Errorf("the chat answered HTTP %d", response.StatusCode)
	switch status := response.StatusCode; {
	case status/100 == 2:
		return nil
	case status == http.StatusTooManyRequests:
		seconds, _ := strconv.ParseUint(response.Header.Get("Retry-After"), 10, 32)
		return retry.After(time.Duration(max(seconds, 1))*time.Second, err)
	case status/100 == 4 && status != http.StatusRequestTimeout:
		// A revoked URL or an archived channel: no retry can help.
		return retry.Permanent(err)
	}
	return err
}
