package xrpltest

import (
	"context"
	"fmt"
	"net"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// ServerConfig says what kind of server to simulate. The zero value is a
// current rippled on mainnet.
type ServerConfig struct {
	// NetworkID is 0 for mainnet, 1 for testnet and 2 for devnet.
	NetworkID uint32
	// Clio answers as Clio does: the id after the result, a warning in every
	// reply, and transactions in no useful order.
	Clio bool
	// OnlyV1 refuses API version 2, as servers before 2024 do.
	OnlyV1 bool
	// DefaultV2 answers in API version 2 when a request names none.
	DefaultV2 bool
	// Terse leaves out network_id, complete_ledgers and txn_count, and answers
	// in API version 1 whatever is asked.
	Terse bool
	// JSONOnly answers in JSON when it is asked for binary.
	JSONOnly bool
	// Validators sign each ledger that is announced, and [Server.ListURL] has
	// their list. Servers of one network share them.
	Validators *Validators
}

// Server is a simulated XRPL server on loopback. It answers subscribe (accounts,
// and the streams ledger, validations and manifests), ledger, account_tx,
// manifest, server_info and ping, over WebSocket and as JSON-RPC.
// Its methods are safe for concurrent use.
type Server struct {
	config  ServerConfig
	address string
	http    *http.Server
	running sync.WaitGroup
	bytes   atomic.Int64

	mu            sync.Mutex
	history       history
	faults        map[uint64][]Fault
	requests      map[uint64]int
	commandFaults map[string][]Fault
	calls         map[string]int
	streams       map[chan []byte]*subscription
	hidden        map[string]bool
	lie           Fault
	// relayed is how many of the validators' changes have been announced.
	relayed int
	down    bool
	closed  bool
	// connections ends when the present connections are to be cut.
	connections context.Context
	cut         context.CancelFunc
}

// NewServer starts a server that already has the given ledgers. The caller must
// close it.
func NewServer(config ServerConfig, ledgers ...Ledger) (*Server, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, fmt.Errorf("start a simulated XRPL server: %w", err)
	}
	s := &Server{
		config:        config,
		address:       listener.Addr().String(),
		faults:        map[uint64][]Fault{},
		requests:      map[uint64]int{},
		commandFaults: map[string][]Fault{},
		calls:         map[string]int{},
		streams:       map[chan []byte]*subscription{},
		hidden:        map[string]bool{},
	}
	s.connections, s.cut = context.WithCancel(context.Background())
	s.AddSilently(ledgers...)
	s.http = &http.Server{Handler: http.HandlerFunc(s.serve), ReadHeaderTimeout: time.Minute}
	s.running.Go(func() { _ = s.http.Serve(meter{listener, &s.bytes}) }) // it ends with Close
	return s, nil
}

// URL returns the server's WebSocket address.
func (s *Server) URL() string { return "ws://" + s.address }

// HTTPURL returns the server's JSON-RPC address.
func (s *Server) HTTPURL() string { return "http://" + s.address }

// ListURL returns where the list of the [ServerConfig].Validators is published.
// That address stays up while the server is down.
func (s *Server) ListURL() string { return s.HTTPURL() + listPath }

const listPath = "/validators.json"

// Add validates ledgers and announces each to subscribers.
func (s *Server) Add(ledgers ...Ledger) {
	for _, l := range ledgers {
		s.AddSilently(l)
		s.Announce(l)
	}
}

// AddSilently validates ledgers without a word to subscribers, like a stream
// that skips or has gone quiet.
func (s *Server) AddSilently(ledgers ...Ledger) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, l := range ledgers {
		s.history.add(l)
	}
}

// Forget drops ledgers, and frees their memory. The server goes on claiming
// them in complete_ledgers, as real ones do; adding them again mends the hole.
// As in rippled, account_tx searches only the ledgers after the last hole.
func (s *Server) Forget(indexes ...uint64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, index := range indexes {
		delete(s.history.ledgers, index)
		delete(s.requests, index)
	}
}

// Reset replaces the whole history, as when a test network is wiped, and cuts
// every connection.
func (s *Server) Reset(ledgers ...Ledger) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.history = history{}
	for _, l := range ledgers {
		s.history.add(l)
	}
	s.cutConnections()
}

// SetDown starts or ends an outage. It cuts every connection, and a server that
// is down answers everything with a plain-text 503.
func (s *Server) SetDown(down bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.down = down
	s.cutConnections()
}

func (s *Server) cutConnections() {
	s.cut()
	s.connections, s.cut = context.WithCancel(context.Background())
}

// Requests returns how often a ledger has been asked for by its index.
func (s *Server) Requests(index uint64) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.requests[index]
}

// Calls returns how many requests of a command, such as "ledger", have come.
func (s *Server) Calls(command string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.calls[command]
}

// Close stops the server, and waits for its goroutines.
func (s *Server) Close() {
	s.mu.Lock()
	s.closed = true
	s.cut()
	s.mu.Unlock()
	_ = s.http.Close() // the only error is that of closing twice
	s.running.Wait()
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path == listPath && s.config.Validators != nil {
		_, _ = w.Write(s.config.Validators.List())
		return
	}
	s.mu.Lock()
	ctx, refusing := s.connections, s.down || s.closed
	if !refusing {
		s.running.Add(1)
		defer s.running.Done()
	}
	s.mu.Unlock()

	switch {
	case refusing:
		overloaded(w, "")
	case strings.EqualFold(r.Header.Get("Upgrade"), "websocket"):
		s.serveWebSocket(ctx, w, r)
	default:
		s.serveJSONRPC(ctx, w, r)
	}
}

func overloaded(w http.ResponseWriter, hint string) {
	http.Error(w, "Server is overloaded"+hint, http.StatusServiceUnavailable)
}
