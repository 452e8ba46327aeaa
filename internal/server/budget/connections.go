package budget

import (
	"net"
	"net/http"
)

const (
	// maxUnsent is how much of an answer the kernel holds for a caller that does not
	// read. It does not count what is on its way, so it does not slow a long path.
	maxUnsent = 32 << 10
	// streamWindow is how much of a body arrives over HTTP/2 before its turn. A caller
	// can send that much in each round trip.
	streamWindow = 256 << 10
	maxStreams   = 250
)

// HTTP2 returns settings with which bodies that wait cannot use up the window of
// their connection, and so block the one whose turn it is.
func HTTP2() *http.HTTP2Config {
	return &http.HTTP2Config{
		MaxConcurrentStreams: maxStreams, MaxReceiveBufferPerStream: streamWindow, MaxReceiveBufferPerConnection: maxStreams * streamWindow,
	}
}

// A Listener keeps the kernel from buffering megabytes for each connection.
type Listener struct{ net.Listener }

// Accept implements [net.Listener].
func (l Listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if tcp, ok := conn.(*net.TCPConn); ok {
		limitUnsent(tcp)
	}
	return conn, err
}
