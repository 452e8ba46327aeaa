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
		}, store.New(store.Config{}))
		t.Cleanup(h.Kill)
		hosts = append(hosts, h)
	}
	return hosts
}

// await looks at every member until check finds nothing wrong with what it saw.
// It changes nothing, so each request of the test is made once.
func await[S any](t *testing.T, hosts []*live.Host, look func(*member.Member) S, check func([]S) error) {
	t.Helper()
	seen := make([]S, len(hosts))
	for limit := time.After(2 * time.Minute); ; {
		for i, h := range hosts {
			h.Do(func(m *member.Member) { seen[i] = look(m) })
		}
		err := check(seen)
		if err == nil {
			return
		}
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
		await(t, hosts, func(m *member.Member) nodeState { return stateOf(m.Node()) }, tilingErrorIn)
		for _, h := range hosts {
			key := store.Key{Name: fmt.Sprint(len(keys))}
			keys = append(keys, key)
			_, err := live.Await(t.Context(), h, func(m *member.Member, done func(struct{}, error)) {
				m.Store().Put(key, []byte(key.Name), time.Time{}, func(err error) { done(struct{}{}, err) })
			})
			if err != nil {
				t.Fatalf("writing %s: %v", key.Name, err)
			}
		}
	}
	tileAndWrite(hosts)
	cut.Store(true)
	tileAndWrite(hosts[:8])
	tileAndWrite(hosts[8:])
	cut.Store(false)
	tileAndWrite(hosts)

	for _, key := range keys {
		value, err := live.Await(t.Context(), hosts[0], func(m *member.Member, done func([]byte, error)) { m.Store().Get(key, done) })
		if err != nil || string(value) != key.Name {
			t.Errorf("the key %s reads as %q (%v)", key.Name, value, err)
		}
	}
}
