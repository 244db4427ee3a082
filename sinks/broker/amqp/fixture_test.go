package amqp_test

import (
	"cmp"
	"crypto/rand"
	"crypto/tls"
	"net"
	"net/url"
	"os"
	"testing"

	amqp091 "github.com/rabbitmq/amqp091-go"
	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sinks/broker/amqp"
	"github.com/xrnotifyd/xrnotify/sinks/broker/internal/brokertest"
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
	*brokertest.Proxy
	url string
}

// startProxy speaks amqps if it is given TLS settings.
func startProxy(t *testing.T, secure *tls.Config) proxy {
	u, err := url.Parse(brokerURL)
	must(t, err)
	p := brokertest.StartProxy(t, net.JoinHostPort(u.Hostname(), cmp.Or(u.Port(), "5672")), secure)
	if u.Host = p.Address; secure != nil {
		u.Scheme = "amqps"
	}
	return proxy{p, u.String()}
}
