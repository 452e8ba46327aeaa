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
	return &Authority{tb, signer}
}

// Admit returns the configuration of a node that listens on a free port.
func (a *Authority) Admit(overlay string) transport.Config {
	a.tb.Helper()
	identity, err := transport.NewIdentity(overlay)
	check(a.tb, err)
	certificate, err := a.signer.Sign(identity.PublicKey(), "host", overlay, time.Now())
	check(a.tb, err)
	check(a.tb, identity.Admit(certificate, a.signer.Certificate()))
	listener, err := new(net.ListenConfig).Listen(a.tb.Context(), "tcp", "127.0.0.1:0")
	check(a.tb, err)
	return transport.Config{Listener: listener, Addr: listener.Addr().String(), Identity: identity, Log: slog.New(slog.DiscardHandler)}
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}
