package post

import (
	"bufio"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"os"
	"slices"
	"sync"
	"time"
)

const (
	handshakeTimeout = 30 * time.Second
	// closePatience is how long a dial may go on after its context has ended.
	closePatience = 100 * time.Millisecond
	idleTimeout   = 50 * time.Second
	// Many subscriptions can share a host, each with 256 requests in flight.
	maxIdle, maxIdleOfOrigin = 2048, 1024
	// watchAfter spares a busy connection a goroutine between two requests.
	watchAfter = 2 * time.Millisecond
)

// Pool makes connections, and keeps the idle ones. It is safe for concurrent use.
type Pool struct {
	connect func(ctx context.Context, network, address string) (net.Conn, error)
	secure  *tls.Config

	mu    sync.Mutex
	idle  map[origin][]*conn
	count int
}

// NewPool returns an empty pool. Nil roots are the system's.
func NewPool(connect func(ctx context.Context, network, address string) (net.Conn, error), roots *x509.CertPool) *Pool {
	return &Pool{connect: connect, idle: map[origin][]*conn{}, secure: &tls.Config{
		RootCAs:            roots,
		ClientSessionCache: tls.NewLRUClientSessionCache(256),
		// IIS and others renegotiate once they have seen the path, on any request.
		Renegotiation: tls.RenegotiateFreelyAsClient,
	}}
}

// parked is a connection's place in its pool. While it is idle a watcher reads
// from it, and closes it if the receiver does, says anything, or is long silent.
type parked struct {
	pool    *Pool
	origin  origin
	isIdle  bool
	watcher *time.Timer
	// quiet tells whoever takes it from a watcher that nothing has come.
	quiet chan bool
}

func (p *Pool) dial(ctx context.Context, to origin) (*conn, error) {
	type result struct {
		c   *conn
		err error
	}
	// On its own goroutine, since a host's Dial may ignore its context.
	done, gone := make(chan result), make(chan struct{})
	defer close(gone)
	go func() {
		c, err := p.open(ctx, to)
		select {
		case done <- result{c, err}:
		case <-gone:
			if err == nil {
				c.hangUp()
			}
		}
	}()
	var giveUp <-chan time.Time
	for ended := ctx.Done(); ; {
		select {
		case r := <-done:
			return r.c, r.err
		case <-ended:
			ended, giveUp = nil, time.After(closePatience)
		case <-giveUp:
			return nil, ctx.Err()
		}
	}
}

func (p *Pool) open(ctx context.Context, to origin) (*conn, error) {
	socket, err := p.connect(ctx, "tcp", net.JoinHostPort(to.name, to.port))
	if err != nil {
		return nil, err
	}
	c := &conn{Conn: socket, socket: socket, parked: parked{pool: p, origin: to, quiet: make(chan bool, 1)}}
	if c.reader = bufio.NewReader(c); !to.secure {
		return c, nil
	}
	ctx, cancel := context.WithTimeout(ctx, handshakeTimeout)
	defer cancel()
	config := p.secure.Clone()
	config.ServerName = to.name
	secured := tls.Client(socket, config)
	if c.Conn, err = secured, secured.HandshakeContext(ctx); err == nil {
		return c, nil
	}
	c.hangUp()
	if header, is := errors.AsType[tls.RecordHeaderError](err); is && string(header.RecordHeader[:]) == "HTTP/" {
		return nil, errors.New("the URL is https, but the server speaks plain HTTP")
	}
	return nil, err
}

func (p *Pool) put(c *conn) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.count == maxIdle || len(p.idle[c.origin]) == maxIdleOfOrigin {
		c.hangUp()
		return
	}
	p.idle[c.origin], p.count, c.isIdle = append(p.idle[c.origin], c), p.count+1, true
	if c.watcher == nil {
		c.watcher = time.AfterFunc(watchAfter, c.watch)
	} else {
		c.watcher.Reset(watchAfter)
	}
}

// remove needs the lock.
func (p *Pool) remove(c *conn, at int) {
	p.count, c.isIdle = p.count-1, false
	if p.idle[c.origin] = slices.Delete(p.idle[c.origin], at, at+1); len(p.idle[c.origin]) == 0 {
		delete(p.idle, c.origin)
	}
}

func (c *conn) watch() {
	p := c.pool
	p.mu.Lock()
	if c.isIdle {
		_ = c.SetReadDeadline(time.Now().Add(idleTimeout)) // if it is closed, the read says so
	}
	p.mu.Unlock()
	quiet := c.isQuiet()
	p.mu.Lock()
	expired := c.isIdle
	if expired {
		p.remove(c, slices.Index(p.idle[c.origin], c))
	}
	p.mu.Unlock()
	if c.quiet <- quiet; expired {
		_ = c.Close()
	}
}

// isQuiet reads until the deadline. Whatever came now would be taken for the
// answer to the next request.
func (c *conn) isQuiet() bool {
	c.left = 1
	_, err := c.reader.Peek(1)
	return errors.Is(err, os.ErrDeadlineExceeded)
}

// take returns the connection that was last used, or nil if none is sound.
func (p *Pool) take(to origin) *conn {
	for {
		p.mu.Lock()
		last := len(p.idle[to]) - 1
		if last < 0 {
			p.mu.Unlock()
			return nil
		}
		c := p.idle[to][last]
		p.remove(c, last)
		// A host's own kind of connection may lack deadlines, and is then not used again.
		err := c.SetReadDeadline(longAgo)
		p.mu.Unlock()
		if err == nil && c.leftQuiet() && c.SetReadDeadline(time.Time{}) == nil {
			return c
		}
		c.hangUp()
	}
}

func (c *conn) leftQuiet() bool {
	if !c.watcher.Stop() {
		return <-c.quiet
	}
	return !c.origin.secure || c.isQuiet() // TLS may have read ahead
}

// CloseIdle closes the connections that are being kept alive.
func (p *Pool) CloseIdle() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, conns := range p.idle {
		for _, c := range conns {
			c.isIdle = false
			c.watcher.Stop()
			c.hangUp()
		}
	}
	clear(p.idle)
	p.count = 0
}
