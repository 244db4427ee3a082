package config

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/xrnotifyd/xrnotify/cmd/xrnotifyd/internal/textfile"
)

// Sink is a built-in sink. The tag "for" names the types that take a key.
type Sink struct {
	Name string `name:"name"`
	Type string `name:"type"`

	Path string `name:"path" for:"jsonl"`
	URL  string `name:"url" for:"amqp nats"`

	Exchange   string `name:"exchange" for:"amqp"`
	RoutingKey string `name:"routing_key" for:"amqp"`
	Queue      string `name:"queue" for:"amqp"`

	Subject string `name:"subject" for:"nats"`
	Stream  string `name:"stream" for:"nats"`

	Brokers []string `name:"brokers" for:"kafka"`
	Topic   string   `name:"topic" for:"kafka"`

	Username        string `name:"username" for:"nats kafka"`
	Password        string `name:"password" for:"nats kafka"`
	Mechanism       string `name:"mechanism" for:"kafka"`
	Token           string `name:"token" for:"nats"`
	CredentialsFile string `name:"credentials_file" for:"nats"`

	TLS     *bool  `name:"tls" for:"nats kafka"`
	TLSCA   string `name:"tls_ca" for:"amqp nats kafka"`
	TLSCert string `name:"tls_cert" for:"amqp nats kafka"`
	TLSKey  string `name:"tls_key" for:"amqp nats kafka"`
}

// Check returns the type, and refuses a key that it would ignore.
func (s Sink) Check() (kind string, err error) {
	kind = strings.ToLower(strings.TrimSpace(s.Type))
	var taken, stray []string
	for field, value := range reflect.ValueOf(s).Fields() {
		switch kinds := strings.Fields(field.Tag.Get("for")); {
		case slices.Contains(kinds, kind):
			taken = append(taken, field.Tag.Get("name"))
		case len(kinds) > 0 && !value.IsZero():
			stray = append(stray, field.Tag.Get("name"))
		}
	}
	switch {
	case taken == nil:
		return "", errors.New("the type must be jsonl, amqp, nats or kafka")
	case stray != nil:
		return "", fmt.Errorf("a sink of type %s takes no %s; its keys are %s", kind, stray[0], strings.Join(taken, ", "))
	case (s.TLSCert == "") != (s.TLSKey == ""):
		return "", errors.New("tls_cert and tls_key go together")
	case s.TLS != nil && !*s.TLS && s.WantsTLS():
		return "", errors.New("tls is false, but there are TLS files")
	}
	return kind, nil
}

// WantsTLS reports whether the keys ask for TLS. A URL may do so too.
func (s Sink) WantsTLS() bool { return s.TLS != nil && *s.TLS || s.TLSCA+s.TLSCert != "" }

// LoadTLS reads the sink's certificates into c.
func (s Sink) LoadTLS(c *tls.Config) error {
	if s.TLSCA != "" {
		text, err := os.ReadFile(s.TLSCA)
		if err != nil {
			return fmt.Errorf("tls_ca: %w", err)
		}
		if c.RootCAs = x509.NewCertPool(); !c.RootCAs.AppendCertsFromPEM(textfile.Decode(text)) {
			return fmt.Errorf("tls_ca: %s holds no PEM certificate", s.TLSCA)
		}
	}
	if s.TLSCert == "" {
		return nil
	}
	chain, errChain := os.ReadFile(s.TLSCert)
	key, errKey := os.ReadFile(s.TLSKey)
	own, err := tls.X509KeyPair(textfile.Decode(chain), textfile.Decode(key))
	if err = cmp.Or(errChain, errKey, err); err != nil {
		return fmt.Errorf("tls_cert and tls_key: %w", err)
	}
	c.Certificates = []tls.Certificate{own}
	return nil
}
