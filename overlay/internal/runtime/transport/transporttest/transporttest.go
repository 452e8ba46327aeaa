// Package transporttest admits nodes in tests that have no server.
package transporttest

import (
	"log/slog"
	"net"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/authority"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport"
)

// An Authority admits nodes on the loopback interface.
type Authority struct {
	// Now is the authority's clock.
	Now func() time.Time

	tb     testing.TB
	signer *authority.Authority
}

// NewAuthority returns an authority with a new key.
func NewAuthority(tb testing.TB) *Authority {
	tb.Helper()
	key, certificate, err := authority.Generate(time.Now())
	check(tb, err)
	signer, err := authority.Load(key, certificate)
	check(tb, err)
	return &Authority{time.Now, tb, signer}
}

// Admit returns the configuration of a node that listens on a free port.
func (a *Authority) Admit(overlay string) transport.Config {
	a.tb.Helper()
	identity, err := transport.NewIdentity(overlay, nil)
	check(a.tb, err)
	a.Renew(identity, overlay)
	listener, err := new(net.ListenConfig).Listen(a.tb.Context(), "tcp", "127.0.0.1:0")
	check(a.tb, err)
	return transport.Config{Listener: listener, Addr: listener.Addr().String(), Identity: identity, Log: slog.New(slog.DiscardHandler)}
}

// Renew gives an identity a new certificate.
func (a *Authority) Renew(identity *transport.Identity, overlay string) {
	a.tb.Helper()
	certificate, err := a.signer.Sign(identity.PublicKey(), "host", overlay, a.Now())
	check(a.tb, err)
	check(a.tb, identity.Admit(certificate, a.signer.Certificate()))
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}
