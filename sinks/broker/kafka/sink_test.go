package kafka_test

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"fmt"
	"os"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/twmb/franz-go/pkg/kerr"
	"github.com/twmb/franz-go/pkg/kfake"
	"github.com/twmb/franz-go/pkg/kgo"
	"github.com/twmb/franz-go/pkg/kmsg"
	"go.uber.org/goleak"

	"github.com/xrnotifyd/xrnotify/pipeline"
	"github.com/xrnotifyd/xrnotify/pipeline/pipelinetest"
	"github.com/xrnotifyd/xrnotify/sinks/broker/internal/brokertest"
	"github.com/xrnotifyd/xrnotify/sinks/broker/kafka"
)

const topic = "ledger"

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

type cluster struct {
	*kfake.Cluster
	t *testing.T
}

func startCluster(t *testing.T, options ...kfake.Opt) cluster {
	c, err := kfake.NewCluster(append(options, kfake.NumBrokers(1), kfake.SeedTopics(1, topic))...)
	must(t, err)
	t.Cleanup(c.Close)
	return cluster{c, t}
}

func (c cluster) sink(config kafka.Config) *kafka.Sink {
	config.Brokers = c.ListenAddrs()
	sink, err := kafka.New(config)
	must(c.t, err)
	c.t.Cleanup(func() { sink.Close() })
	return sink
}

// records returns all that the topic holds.
func (c cluster) records() (all []*kgo.Record) {
	consumer, err := kgo.NewClient(kgo.SeedBrokers(c.ListenAddrs()...), kgo.ConsumeTopics(topic))
	must(c.t, err)
	defer consumer.Close()
	for int64(len(all)) < c.PartitionInfo(topic, 0).HighWatermark {
		fetches := consumer.PollFetches(c.t.Context())
		must(c.t, fetches.Err())
		all = append(all, fetches.Records()...)
	}
	return all
}

func (c cluster) refuse() (mend func()) {
	var mended atomic.Bool
	c.ControlKey(kmsg.Produce.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		if c.KeepControl(); mended.Load() {
			return nil, nil, false
		}
		asked, answer := r.(*kmsg.ProduceRequest).Topics[0], r.ResponseKind().(*kmsg.ProduceResponse)
		answer.Topics = []kmsg.ProduceResponseTopic{{
			Topic: asked.Topic, TopicID: asked.TopicID,
			Partitions: []kmsg.ProduceResponseTopicPartition{{ErrorCode: kerr.TopicAuthorizationFailed.Code}},
		}}
		return answer, nil, true
	})
	return func() { mended.Store(true) }
}

func (c cluster) stall(key kmsg.Key) (release func()) {
	released := make(chan struct{})
	c.ControlKey(key.Int16(), func(kmsg.Request) (kmsg.Response, error, bool) {
		c.SleepControl(func() { <-released })
		return nil, nil, false
	})
	return func() { close(released) }
}

func deliverWithin(t *testing.T, timeout time.Duration, sink *kafka.Sink, n int) error {
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	defer cancel()
	_, err := sink.Deliver(ctx, pipelinetest.Delivery(n))
	return err
}

func eventsOf(t *testing.T, records []*kgo.Record) []pipeline.Event {
	events := make([]pipeline.Event, len(records))
	for i, record := range records {
		must(t, json.Unmarshal(record.Value, &events[i]))
	}
	return events
}

// onCluster is a fixture on brokers that the test has not started, and so cannot
// make refuse or stall. They must make topics on first use, as Kafka's do by default.
func onCluster(t *testing.T, brokers []string) pipelinetest.SinkFixture {
	topic := "xrnotify-test-" + rand.Text()
	sink, err := kafka.New(kafka.Config{Brokers: brokers, Topic: topic})
	must(t, err)
	consumer, err := kgo.NewClient(kgo.SeedBrokers(brokers...), kgo.ConsumeTopics(topic), kgo.AllowAutoTopicCreation(),
		kgo.MetadataMinAge(100*time.Millisecond), kgo.FetchMaxWait(100*time.Millisecond))
	must(t, err)
	t.Cleanup(consumer.Close)
	var records []*kgo.Record
	return pipelinetest.SinkFixture{Sink: sink, Received: func() []pipeline.Event {
		for { // until a second brings nothing more
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			more := consumer.PollFetches(ctx).Records()
			cancel()
			if records = append(records, more...); len(more) == 0 {
				return eventsOf(t, records)
			}
		}
	}}
}

func TestConformance(t *testing.T) {
	t.Parallel()
	pipelinetest.TestSink(t, func(t *testing.T) pipelinetest.SinkFixture {
		if brokers := os.Getenv("XRNOTIFY_TEST_KAFKA"); brokers != "" {
			return onCluster(t, strings.Split(brokers, ","))
		}
		c := startCluster(t)
		return pipelinetest.SinkFixture{
			Sink:     c.sink(kafka.Config{Topic: topic}),
			Received: func() []pipeline.Event { return eventsOf(t, c.records()) },
			Refuse:   c.refuse,
			Stall:    func() func() { return c.stall(kmsg.Produce) },
		}
	})
}

func TestARecordWaitsForAllReplicasAndIsKeyedByItsEvent(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	var acks atomic.Int32
	c.ControlKey(kmsg.Produce.Int16(), func(r kmsg.Request) (kmsg.Response, error, bool) {
		acks.Store(int32(r.(*kmsg.ProduceRequest).Acks))
		return nil, nil, false
	})
	must(t, deliverWithin(t, time.Minute, c.sink(kafka.Config{Topic: topic}), 1))
	got := c.records()[0]
	if acks.Load() != -1 || string(got.Key) != pipelinetest.Delivery(1).Event.ID || !strings.Contains(fmt.Sprintf("%s", got.Headers), "{delivery_id dlv_1}") {
		t.Errorf("got acks %d, key %s and headers %s", acks.Load(), got.Key, got.Headers)
	}
	if err := deliverWithin(t, time.Minute, c.sink(kafka.Config{}), 1); !strings.Contains(fmt.Sprint(err), `"payment.xrp": UNKNOWN_TOPIC`) {
		t.Errorf("without the topic: got %v", err)
	}
}

func TestOneAttemptsTimeoutLeavesTheOthers(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	sink, release, patient := c.sink(kafka.Config{Topic: topic}), c.stall(kmsg.InitProducerID), make(chan error)
	if deliverWithin(t, 200*time.Millisecond, sink, 1) == nil {
		t.Error("an attempt succeeded without an acknowledgement")
	}
	go func() { patient <- deliverWithin(t, time.Minute, sink, 2) }()
	time.AfterFunc(50*time.Millisecond, release)
	must(t, <-patient)
}

func TestCredentialsAndTLS(t *testing.T) {
	t.Parallel()
	pki := brokertest.NewPKI(t)
	c := startCluster(t, kfake.TLS(pki.Server), kfake.EnableSASL(),
		kfake.Superuser("PLAIN", "app", "SECRET"), kfake.Superuser("SCRAM-SHA-256", "app", "SECRET"), kfake.Superuser("SCRAM-SHA-512", "app", "SECRET"))
	for _, mechanism := range []string{"", "SCRAM-SHA-256", "scram-sha-512"} {
		must(t, deliverWithin(t, time.Minute, c.sink(kafka.Config{Topic: topic, Username: "app", Password: "SECRET", Mechanism: mechanism, TLS: pki.Client}), 1))
	}
	distrustful := pki.Client.Clone()
	distrustful.RootCAs = nil
	for want, config := range map[string]kafka.Config{
		"SASL":        {Topic: topic, Username: "app", Password: "SECRET2", TLS: pki.Client},
		"certificate": {Topic: topic, Username: "app", Password: "SECRET", TLS: distrustful},
	} {
		sink := c.sink(config)
		pipelinetest.Eventually(t, "an error that names "+want, func() bool {
			err := deliverWithin(t, 200*time.Millisecond, sink, 1)
			if err == nil || strings.Contains(err.Error(), "SECRET") {
				t.Fatalf("got %v", err)
			}
			return strings.Contains(err.Error(), want)
		})
	}
}

func ExampleNew() {
	// New does not connect. Pass the sink to pipeline.WithSink, which starts it.
	_, err := kafka.New(kafka.Config{Brokers: []string{"kafka.example:9092"}, Topic: "ledger"})
	fmt.Println(err)
	_, err = kafka.New(kafka.Config{Brokers: []string{"kafka.example"}})
	fmt.Println(err)
	// Output:
	// <nil>
	// kafka sink: broker 1 is not of the form host:port
}
