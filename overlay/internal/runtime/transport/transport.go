// Package transport carries envelopes between the nodes of one overlay, over
// TCP with mutual TLS 1.3.
//
// A node dials each peer that it has something for, and sends frames on that
// connection only: a length of four bytes, big-endian, and an envelope. The
// peer sends back a byte every second, which shows that the path still works.
// Bulk data has connections of its own, so that it holds no envelope up (streams.go).
package transport

import (
	"context"
	"log/slog"
	"net"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

// MaxFrame is the size of the largest envelope, in bytes.
const MaxFrame = 2 << 20

const (
	heartbeat = time.Second
	// peerTimeout is how long a peer may take over a connection, a handshake or a
	// heartbeat. TCP would go on trying for minutes, ever more seldom, and
	// would be slow to notice that a partition has healed.
	peerTimeout = 4 * time.Second
	// idleTimeout is how long a connection is kept with nothing to send.
	idleTimeout = time.Minute
	// maxQueued is how many bytes may wait for one peer. More are lost.
	maxQueued = 64 << 20
)

// Config describes one node's end of the transport.
type Config struct {
	// Listener is closed with the transport.
	Listener net.Listener
	// Addr is where peers reach the listener.
	Addr     string
	Identity *Identity
	// Dial defaults to that of a [net.Dialer].
	Dial func(ctx context.Context, network, addr string) (net.Conn, error)
	Log  *slog.Logger
}

// A Receiver is told what arrives, from many goroutines.
type Receiver interface {
	Receive(*overlay.Envelope)
	// Unreachable says that a connection could not be made, or was lost.
	Unreachable(addr string)
}

// A Transport is safe for concurrent use.
type Transport struct {
	config   Config
	receiver Receiver

	ctx              context.Context // ends with Close
	cancel           context.CancelFunc
	readers, senders sync.WaitGroup
	closing          chan struct{}

	streams chan net.Conn // for [Transport.Streams]

	mu       sync.Mutex
	admitted map[*admittedConn]struct{}
	outboxes map[string]*outbox // nil once closing
}

// Start begins to accept connections.
func Start(config Config, receiver Receiver) *Transport {
	if config.Dial == nil {
		config.Dial = new(net.Dialer).DialContext
	}
	t := &Transport{config: config, receiver: receiver, closing: make(chan struct{}), outboxes: make(map[string]*outbox)}
	t.streams, t.admitted = make(chan net.Conn), make(map[*admittedConn]struct{})
	t.ctx, t.cancel = context.WithCancel(context.Background())
	t.readers.Go(t.accept)
	return t
}

// Close waits up to grace for what is queued to be sent, and then ends every
// connection. The receiver is not called once it has returned.
func (t *Transport) Close(grace time.Duration) {
	t.mu.Lock()
	if t.outboxes != nil {
		t.outboxes = nil
		close(t.closing)
	}
	t.mu.Unlock()

	timer := time.AfterFunc(grace, t.cancel)
	defer timer.Stop()
	t.senders.Wait()
	t.cancel()
	_ = t.config.Listener.Close() // nothing is lost if that fails
	t.readers.Wait()
}
