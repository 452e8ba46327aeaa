package can_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport/transporttest"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

var errCut = errors.New("the network is partitioned")

// A cuttableConn is a connection that fails while its flag is set.
type cuttableConn struct {
	net.Conn
	cut *atomic.Bool
}

func (c cuttableConn) Write(data []byte) (int, error) {
	if c.cut.Load() {
		return 0, errCut
	}
	return c.Conn.Write(data)
}

// startHalves starts 16 nodes at once. While cut is set, the first eight and the
// rest cannot reach each other.
func startHalves(t *testing.T, cut *atomic.Bool) (hosts []*live.Host) {
	t.Helper()
	design, authority := can.Design(can.Settings{Dimensions: 2}), transporttest.NewAuthority(t)
	networks, peers := make([]transport.Config, 16), make([]overlay.Peer, 16)
	for i := range networks {
		networks[i] = authority.Admit(design.Name)
		peers[i].Addr = networks[i].Addr
	}
	for i, network := range networks {
		network.Dial = func(ctx context.Context, kind, addr string) (net.Conn, error) {
			across := slices.Index(peers, overlay.Peer{Addr: addr})/8 != i/8
			if across && cut.Load() {
				return nil, errCut
			}
			conn, err := new(net.Dialer).DialContext(ctx, kind, addr)
			if err == nil && across {
				conn = cuttableConn{conn, cut}
			}
			return conn, err
		}
		h := live.Start(network, overlay.Config{
			Design: design, Addr: network.Addr, Contacts: peers[:min(i, 2)], Seed: uint64(i),
		})
		t.Cleanup(h.Kill)
		hosts = append(hosts, h)
	}
	return hosts
}

func eventually(t *testing.T, check func() error) {
	t.Helper()
	limit := time.After(2 * time.Minute)
	for err := check(); err != nil; err = check() {
		select {
		case <-limit:
			t.Fatal(err)
		case <-time.After(100 * time.Millisecond):
		}
	}
}

func TestNodesOnSocketsStartTogetherAndHealAPartition(t *testing.T) {
	t.Parallel()
	var cut atomic.Bool
	hosts := startHalves(t, &cut)
	var keys []store.Key
	tileAndWrite := func(hosts []*live.Host) {
		eventually(t, func() error {
			all := make([]nodeState, len(hosts))
			for i, h := range hosts {
				h.Do(func(m *member.Member) { all[i] = stateOf(m.Node()) })
			}
			return tilingErrorIn(all)
		})
		for _, h := range hosts {
			key := store.Key{Name: fmt.Sprint(len(keys))}
			keys = append(keys, key)
			eventually(t, func() error {
				_, err := live.Await(t.Context(), h, func(m *member.Member, done func(struct{}, error)) {
					m.Store().Put(key, nil, func(err error) { done(struct{}{}, err) })
				})
				return err
			})
		}
	}
	tileAndWrite(hosts)
	cut.Store(true)
	tileAndWrite(hosts[:8])
	tileAndWrite(hosts[8:])
	cut.Store(false)
	tileAndWrite(hosts)
	for _, key := range keys {
		eventually(t, func() error {
			_, err := live.Await(t.Context(), hosts[0], func(m *member.Member, done func([]byte, error)) { m.Store().Get(key, done) })
			return err
		})
	}
}
