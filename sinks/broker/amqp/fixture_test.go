package amqp_test

import (
	"cmp"
	"crypto/rand"
	"io"
	"net"
	"net/url"
	"os"
	"sync"
	"sync/atomic"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"
	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sinks/broker/amqp"
)

var brokerURL = cmp.Or(os.Getenv("XRNOTIFY_TEST_AMQP"), "amqp://guest:guest@127.0.0.1:5672/")

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// rabbit is the test's own line to the broker. Its name is for a queue and an
// exchange, which are dropped afterwards.
type rabbit struct {
	*amqp091.Channel
	t    *testing.T
	name string
}

func connect(t *testing.T) *rabbit {
	conn, err := amqp091.Dial(brokerURL)
	if err != nil {
		pipelinetest.Unavailable(t, "RabbitMQ is not reachable (set XRNOTIFY_TEST_AMQP): %v", err)
	}
	ch, err := conn.Channel()
	must(t, err)
	r := &rabbit{ch, t, "xrnotify-test-" + rand.Text()}
	t.Cleanup(func() {
		defer conn.Close()
		ch, err := conn.Channel()
		must(t, err)
		_, err = ch.QueueDelete(r.name, false, false, false)
		must(t, err)
		must(t, ch.ExchangeDelete(r.name, false, false))
	})
	return r
}

// drain takes what is in the queue.
func (r *rabbit) drain() (messages []amqp091.Delivery) {
	for {
		msg, ok, err := r.Get(r.name, true)
		must(r.t, err)
		if !ok {
			return messages
		}
		messages = append(messages, msg)
	}
}

func newSink(t *testing.T, c amqp.Config) *amqp.Sink {
	c.URL = cmp.Or(c.URL, brokerURL)
	sink, err := amqp.New(c)
	must(t, err)
	t.Cleanup(func() { sink.Close() })
	return sink
}

func deliver(t *testing.T, sink *amqp.Sink, n int) error {
	_, err := sink.Deliver(t.Context(), pipelinetest.Delivery(n))
	return err
}

// proxy stands between a sink and the broker.
type proxy struct {
	url string
	// down turns new connections away, and deaf loses what the broker says.
	down, deaf atomic.Bool
	open       sync.Map
}

func startProxy(t *testing.T) *proxy {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	u, err := url.Parse(brokerURL)
	must(t, err)
	target := net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "5672"))
	u.Host = listener.Addr().String()
	p := &proxy{url: u.String()}
	t.Cleanup(func() {
		listener.Close()
		p.cut()
	})
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go p.relay(client, target)
		}
	}()
	return p
}

func (p *proxy) relay(client net.Conn, target string) {
	defer client.Close()
	if p.down.Load() {
		return
	}
	server, err := net.Dial("tcp", target)
	if err != nil {
		return
	}
	p.open.Store(client, nil)
	go func() {
		_, _ = io.Copy(server, client)
		server.Close()
	}()
	buffer := make([]byte, 32<<10)
	for n, err := server.Read(buffer); err == nil; n, err = server.Read(buffer) {
		if !p.deaf.Load() {
			_, _ = client.Write(buffer[:n])
		}
	}
}

func (p *proxy) cut() {
	for conn := range p.open.Range {
		conn.(net.Conn).Close()
	}
}
