package kafka

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/ThreeDotsLabs/watermill/message"
	"github.com/twmb/franz-go/pkg/kgo"
)

const (
	// maxBatch has room for the largest payload with its envelope.
	maxBatch = 1<<20 + 64<<10
	// unsentPatience is how long the client keeps a record that it cannot send.
	unsentPatience = 30 * time.Second
)

// producer is a [message.Publisher] that makes its client when it is first needed.
type producer struct {
	config Config
	// trouble is why the latest connection failed, if it did. The client keeps trying, so
	// an attempt would otherwise know only that its time ran out.
	trouble atomic.Pointer[error]

	mu     sync.Mutex
	client *kgo.Client
	closed bool
}

func (p *producer) open() (_ *kgo.Client, err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed {
		return nil, errors.New("the kafka sink is closed")
	}
	if p.client == nil {
		p.client, err = kgo.NewClient(p.options()...)
	}
	return p.client, err
}

func (p *producer) options() []kgo.Opt {
	options := []kgo.Opt{
		kgo.SeedBrokers(p.config.Brokers...), kgo.ClientID("xrnotify"), kgo.WithHooks(p), kgo.DisableClientMetrics(),
		kgo.RequiredAcks(kgo.AllISRAcks()), kgo.ProducerLinger(0), kgo.ProducerBatchMaxBytes(maxBatch),
		kgo.RecordDeliveryTimeout(unsentPatience), kgo.AllowAutoTopicCreation(),
		// At the default of 5 s, a change of leader would use up most of an attempt.
		kgo.MetadataMinAge(250 * time.Millisecond),
	}
	if p.config.TLS != nil {
		options = append(options, kgo.DialTLSConfig(p.config.TLS))
	}
	if p.config.Username != "" {
		options = append(options, kgo.SASL(p.config.mechanism()))
	}
	return options
}

// OnBrokerConnect implements [kgo.HookBrokerConnect].
func (p *producer) OnBrokerConnect(_ kgo.BrokerMetadata, _ time.Duration, _ net.Conn, err error) {
	if errors.Is(err, io.EOF) {
		err = fmt.Errorf("the broker hung up, as it may on wrong TLS or SASL settings: %w", err)
	}
	p.trouble.Store(&err)
}

// Publish implements [message.Publisher].
func (p *producer) Publish(topic string, messages ...*message.Message) error {
	client, err := p.open()
	if err != nil {
		return err
	}
	records := make([]*kgo.Record, len(messages))
	for i, msg := range messages {
		records[i] = &kgo.Record{Topic: topic, Key: []byte(msg.Metadata.Get("event_id")), Value: msg.Payload}
		for _, name := range slices.Sorted(maps.Keys(msg.Metadata)) {
			records[i].Headers = append(records[i].Headers, kgo.RecordHeader{Key: name, Value: []byte(msg.Metadata[name])})
		}
	}
	// When a record's context ends, the client fails all others of its partition.
	return client.ProduceSync(context.Background(), records...).FirstErr()
}

// Close implements [message.Publisher].
func (p *producer) Close() error {
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.closed = true; p.client != nil {
		p.client.Close()
	}
	return nil
}
