package transport

import (
	"context"
	"net"
	"time"
)

// A stream hides TLS from its user, such as an HTTP server that would refuse the protocol's name.
type stream struct{ net.Conn }

// DialStream connects to the [Transport.Streams] of a peer. A released node refuses that.
func (t *Transport) DialStream(ctx context.Context, _, addr string) (net.Conn, error) {
	conn, err := t.dial(ctx, addr, streamProtocol)
	if err != nil {
		return nil, err
	}
	return stream{conn}, nil
}

// Streams returns a listener for the streams that peers dial. It ends with the transport.
func (t *Transport) Streams() net.Listener { return streamListener{t} }

func (t *Transport) offerStream(conn *admittedConn) {
	select {
	case t.streams <- stream{conn}:
	case <-t.ctx.Done():
	case <-time.After(peerTimeout):
		_ = conn.Close() // nobody listens
	}
}

type streamListener struct{ t *Transport }

func (l streamListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.t.streams:
		return conn, nil
	case <-l.t.ctx.Done():
		return nil, net.ErrClosed
	}
}

func (streamListener) Close() error     { return nil }
func (l streamListener) Addr() net.Addr { return l.t.config.Listener.Addr() }
