// Package post sends HTTP/1.1 POST requests on kept-alive connections.
//
// net/http reads the answers, but its Transport would not do. That repeats a
// request on every idle connection in turn, lets a dial outlive its request, and
// tells nothing of an answer whose headers it refuses. It also passes each request
// through two more goroutines, which doubles its cost.
//
// With a connection for each request in flight, one stalled connection fails one
// request and not all of a host's.
package post

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"regexp"
	"strconv"
	"time"
)

const (
	maxHeaderBytes = 256 << 10
	// bodyPatience is how long a body may take once the status is known.
	bodyPatience = time.Second
	// maxDrain is how much of a body is read and dropped to keep its connection.
	maxDrain = 64 << 10
	// smallRequest fits a socket's buffer. A larger one is written beside the
	// reading, since the receiver may answer without taking all of it.
	smallRequest = 8 << 10
)

// Answer is what came back.
type Answer struct {
	// Status is 0 if there was no status line.
	Status int
	// Header is nil if the headers could not be read.
	Header http.Header
	// Body is as much of its start as came promptly.
	Body []byte
}

// The errors that come with a status.
var (
	ErrMalformed = errors.New("the answer is not valid HTTP")
	ErrCutShort  = errors.New("its headers did not come to their end")
)

var longAgo = time.Unix(1, 0)

// Post sends a request, and keeps up to keep bytes of the answer's body. Only ctx
// limits the time that takes.
//
// If a kept-alive connection ends before the first byte of an answer, the request
// is sent once more, on a new one.
func (p *Pool) Post(ctx context.Context, target *url.URL, h http.Header, body []byte, keep int) (Answer, error) {
	to, host, err := originOf(target)
	if err != nil {
		return Answer{}, err
	}
	request, release, err := writeRequest(target, host, h, body)
	if err != nil {
		return Answer{}, err
	}
	defer release()
	if err := ctx.Err(); err != nil {
		return Answer{}, err
	}
	if c := p.take(to); c != nil {
		if a, err := c.exchange(ctx, request, keep); err == nil || c.size > 0 || ctx.Err() != nil {
			return a, err
		}
	}
	c, err := p.dial(ctx, to)
	if err != nil {
		return Answer{}, err
	}
	return c.exchange(ctx, request, keep)
}

// exchange gives the connection back to its pool if the answer was whole and
// nothing followed it, and else closes it.
func (c *conn) exchange(ctx context.Context, request []byte, keep int) (a Answer, err error) {
	interrupt := context.AfterFunc(ctx, func() { _ = c.SetDeadline(longAgo) }) // a closed connection needs none
	c.size, c.left = 0, maxHeaderBytes
	var writeErr error
	var writing chan struct{}
	if len(request) <= smallRequest {
		_, writeErr = c.Write(request)
	} else {
		writing = make(chan struct{})
		go func() {
			defer close(writing)
			_, writeErr = c.Write(request)
		}()
	}
	a, whole, err := c.readAnswer(keep)
	if writing != nil {
		if whole {
			_ = c.SetWriteDeadline(time.Now().Add(10 * time.Millisecond)) // the write is over, unless it is stuck
		} else {
			c.hangUp()
		}
		<-writing
		_ = c.SetWriteDeadline(time.Time{})
	}
	if interrupt() && whole && writeErr == nil && c.reader.Buffered() == 0 {
		c.pool.put(c)
	} else {
		c.hangUp()
	}
	return a, err
}

var statusLine = regexp.MustCompile(`^(?:HTTP/1\.[01] 1\d\d(?s:.*?)\n\r?\n)*HTTP/1\.[01] ([2-5]\d\d)[ \r\n]`)

func (c *conn) readAnswer(keep int) (a Answer, whole bool, _ error) {
	response, err := http.ReadResponse(c.reader, nil) //nolint:bodyclose // Close would read an endless body to its end
	for err == nil && response.StatusCode/100 == 1 && response.StatusCode != http.StatusSwitchingProtocols {
		response, err = http.ReadResponse(c.reader, nil) //nolint:bodyclose // as above
	}
	if err != nil {
		if found := statusLine.FindSubmatch(c.head[:c.size]); found != nil {
			a.Status, _ = strconv.Atoi(string(found[1]))
		}
		switch {
		case c.fault == nil: // net/http's error quotes the answer, which may echo a secret
			return a, false, ErrMalformed
		case a.Status != 0:
			return a, false, ErrCutShort
		case errors.Is(c.fault, io.EOF):
			return a, false, fmt.Errorf("the connection was closed without an answer: %w", c.fault)
		}
		return a, false, c.fault
	}
	a = Answer{Status: response.StatusCode, Header: response.Header}
	if whole = response.StatusCode != http.StatusSwitchingProtocols; whole && response.ContentLength != 0 {
		a.Body, whole = c.readBody(response, keep)
	}
	return a, whole && !response.Close, nil
}

func (c *conn) readBody(response *http.Response, keep int) (start []byte, whole bool) {
	size, patience := response.ContentLength, (*time.Timer)(nil)
	if size < 0 || size > int64(c.reader.Buffered()) {
		patience = time.AfterFunc(bodyPatience, func() { _ = c.SetDeadline(longAgo) })
	}
	if size < 0 || size > int64(keep) {
		size = int64(keep)
	}
	start, c.left = make([]byte, size), maxHeaderBytes
	var n int
	var err error
	for n < len(start) && err == nil {
		var more int
		more, err = response.Body.Read(start[n:])
		n += more
	}
	if err == nil && response.ContentLength <= maxDrain {
		_, err = io.CopyN(io.Discard, response.Body, maxDrain)
	}
	return start[:n], (patience == nil || patience.Stop()) && errors.Is(err, io.EOF)
}

// conn is a connection, which one request at a time has to itself.
type conn struct {
	net.Conn
	// socket is the same, under any TLS.
	socket net.Conn
	reader *bufio.Reader
	// head is the start of the present answer, of which left more bytes may be read.
	head       [512]byte
	size, left int
	// fault is why no more could be read.
	fault error
	parked
}

func (c *conn) Read(p []byte) (int, error) {
	if c.left <= 0 {
		return 0, ErrMalformed
	}
	n, err := c.Conn.Read(p)
	if c.size, c.left, c.fault = c.size+copy(c.head[c.size:], p[:n]), c.left-n, nil; n == 0 {
		c.fault = err
	}
	return n, err
}

// hangUp closes the connection at once. TLS's goodbye could wait for a receiver
// that has stopped reading.
func (c *conn) hangUp() { _ = c.socket.Close() }
