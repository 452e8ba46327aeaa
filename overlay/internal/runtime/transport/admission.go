package transport

import (
	"bytes"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
)

// The protocols that a connection may carry, as TLS negotiates them.
const (
	envelopeProtocol = "tracecluster-overlay/1"
	streamProtocol   = "tracecluster-stream/1"
)

// An admittedConn is a connection whose peer has shown a certificate. It is closed
// with the transport, or when [Transport.Expel] finds that certificate out of date.
type admittedConn struct {
	*tls.Conn
	release func()
	// certificate is the newest seen of the peer, and addr is where it listens, if that is known.
	certificate atomic.Pointer[x509.Certificate]
	addr        atomic.Pointer[string]
}

func (c *admittedConn) listensAt(addr string) {
	if c.addr.Load() == nil && addr != "" {
		c.addr.Store(new(addr))
	}
}

// Close does not wait to send TLS's closing alert, for the peer may be out of reach.
func (c *admittedConn) Close() error {
	c.release()
	return c.NetConn().Close()
}

// admit makes the handshake. It closes the connection if that fails.
func (t *Transport) admit(ctx context.Context, conn *tls.Conn, addr string) (*admittedConn, error) {
	stop := context.AfterFunc(t.ctx, func() { _ = conn.NetConn().Close() })
	c := &admittedConn{Conn: conn}
	c.release = func() {
		stop()
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.admitted, c)
	}
	if err := conn.HandshakeContext(ctx); err != nil {
		_ = c.Close() // the handshake's error is the one that matters
		return nil, err
	}
	c.certificate.Store(conn.ConnectionState().PeerCertificates[0])
	c.listensAt(addr)
	t.mu.Lock()
	defer t.mu.Unlock()
	t.admitted[c] = struct{}{}
	return c, nil
}

func (t *Transport) dial(ctx context.Context, addr, protocol string) (*admittedConn, error) {
	ctx, cancel := context.WithTimeout(ctx, peerTimeout)
	defer cancel()
	raw, err := t.config.Dial(ctx, "tcp", addr)
	if err != nil {
		return nil, err
	}
	return t.admit(ctx, tls.Client(raw, t.config.Identity.tls(protocol)), addr)
}

// Expel closes the connections that the identity would no longer make. A peer may
// have renewed its certificate since it showed it, so it is first asked for the present one.
func (t *Transport) Expel() {
	t.mu.Lock()
	conns := slices.Collect(maps.Keys(t.admitted))
	t.mu.Unlock()
	var checks sync.WaitGroup
	for _, c := range conns {
		if err := t.config.Identity.checkAge(c.certificate.Load()); err != nil {
			checks.Go(func() {
				if errors.Is(err, errWithdrawn) || !t.renewed(c) {
					_ = c.Close() // its users will find it closed
				}
			})
		}
	}
	checks.Wait()
}

func (t *Transport) renewed(c *admittedConn) bool {
	addr := c.addr.Load()
	if addr == nil {
		return false
	}
	probe, err := t.dial(t.ctx, *addr, envelopeProtocol)
	if err != nil {
		return false
	}
	defer probe.Close() //nolint:errcheck // nothing was sent
	shown := probe.certificate.Load()
	return bytes.Equal(c.certificate.Swap(shown).RawSubjectPublicKeyInfo, shown.RawSubjectPublicKeyInfo)
}
