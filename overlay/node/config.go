package node

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/internal/wire/route"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// The defaults of a [Config].
const (
	DefaultListen    = ":7400"
	DefaultMaxMemory = 1 << 30
	DefaultMaxDisk   = 16 << 30
)

// Config describes a node. Only Server, Token and Host are needed.
type Config struct {
	// Server is the URL of the cluster server, which admits nodes and tells them their
	// clusters. Token is a node's, an agent's or the administrator's.
	Server, Token string
	// Host is the id by which the server knows this host.
	Host string
	// HTTPClient, if set, makes the calls to the server.
	HTTPClient *http.Client

	// Overlay must be the same on all nodes. It is Whirl by default.
	Overlay overlay.Design
	Timing  overlay.Timing
	// Listen is the address for other nodes. With port 0, a node takes the port of its
	// last run if it can.
	Listen string
	// Advertise is where they reach it, if that differs. For a node that listens on
	// every interface, the default is the one that leads to the server.
	Advertise netip.AddrPort

	// DataDir is a folder for the node's identity, keys and contacts. Without one, they
	// are in memory and end with the node.
	DataDir string
	// MaxMemory and MaxDisk bound what the node stores, in bytes. A quarter of MaxDisk,
	// or of MaxMemory if there is no DataDir, is set aside to cache blobs.
	MaxMemory, MaxDisk int64

	// These are called one at a time, on a goroutine of the node's, and may call any of
	// its methods but Close, Leave and Flush, which wait for them. Once 4,096 calls are waiting, more are dropped.
	OnEvent     func(Event)
	OnMulticast func(Message) // for a namespace that the node is responsible for
	OnMessage   func(Message) // for an object that the node has published

	// Log defaults to [slog.Default].
	Log *slog.Logger
}

func (c Config) withDefaults() (Config, error) {
	if c.Overlay.Name == "" && c.Overlay.New == nil {
		c.Overlay = whirl.Design()
	}
	c.Timing, c.Listen, c.Log = c.Timing.WithDefaults(), cmp.Or(c.Listen, DefaultListen), cmp.Or(c.Log, slog.Default())
	c.MaxMemory, c.MaxDisk = cmp.Or(c.MaxMemory, DefaultMaxMemory), cmp.Or(c.MaxDisk, DefaultMaxDisk)
	const leastLimit = 4 << 10
	switch {
	case c.Server == "" || c.Host == "":
		return c, errors.New("a node needs the URL of its Server, and the id of its Host")
	case c.Overlay.Name == "" || c.Overlay.New == nil:
		return c, errors.New("an overlay's design needs both a Name and New")
	case min(c.Timing.Period, c.Timing.Timeout, c.Timing.Lookup) < 10*time.Millisecond:
		return c, errors.New("a node's period and timeouts must be at least 10ms")
	case min(c.MaxMemory, c.MaxDisk) < leastLimit:
		return c, errors.New("the limits on a node's memory and disk must be at least 4 KiB")
	}
	return c, nil
}

// shares divides the limits between the store and the cache of blobs.
func (c Config) shares() (stored store.Usage, cached int64) {
	if c.DataDir == "" {
		return store.Usage{Memory: c.MaxMemory - c.MaxMemory/4}, c.MaxMemory / 4
	}
	return store.Usage{Memory: c.MaxMemory, Disk: c.MaxDisk - c.MaxDisk/4}, c.MaxDisk / 4
}

// listen opens the port for other nodes, and notes it and the advertised address in the state.
func (c Config) listen(ctx context.Context, state *live.State) (listener net.Listener, err error) {
	if host, port, _ := net.SplitHostPort(c.Listen); port == "0" && state.Port != 0 {
		listener, _ = new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(host, strconv.Itoa(state.Port)))
	}
	if listener == nil {
		if listener, err = new(net.ListenConfig).Listen(ctx, "tcp", c.Listen); err != nil {
			return nil, err
		}
	}
	own := listener.Addr().(*net.TCPAddr).AddrPort()
	addr := cmp.Or(c.Advertise, own)
	ip := addr.Addr().Unmap()
	if ip.IsUnspecified() {
		// The server's name may have gone with the server.
		if ip, _, err = route.ToServer(ctx, c.Server); err != nil {
			ip = state.Addr.Addr()
		}
		if !ip.IsValid() {
			return nil, errors.Join(fmt.Errorf("cannot tell this host's address, so name one to advertise: %w", err), listener.Close())
		}
	}
	state.Port, state.Addr = int(own.Port()), netip.AddrPortFrom(ip, addr.Port())
	return listener, nil
}
