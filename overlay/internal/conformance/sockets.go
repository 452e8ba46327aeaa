package conformance

import (
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport/transporttest"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// sockets is a testbed on the loopback interface, with a real clock.
type sockets struct {
	t         *testing.T
	config    overlay.Config // of the next member
	authority *transporttest.Authority
	hosts     map[int]*live.Host
}

func onSockets(t *testing.T, design overlay.Design) *fleet {
	t.Helper()
	timing := overlay.Timing{Period: 100 * time.Millisecond, Timeout: 500 * time.Millisecond}
	s := &sockets{t, overlay.Config{Design: design, Timing: timing}, transporttest.NewAuthority(t), make(map[int]*live.Host)}
	t.Cleanup(func() {
		for _, h := range s.hosts {
			h.Kill()
		}
	})
	const slackForABusyMachine = 5
	return newFleet(t, design, s, slackForABusyMachine*mendPeriods, timing.Period)
}

// start gives a member every earlier one as a contact, dead or alive.
func (s *sockets) start(host int, tiers []overlay.Tier) {
	network := s.authority.Admit(s.config.Design.Name)
	s.config.Addr, s.config.Tiers = network.Addr, tiers
	s.config.Seed++
	s.hosts[host] = live.Start(network, s.config, store.New(store.Config{}))
	s.config.Contacts = append(slices.Clip(s.config.Contacts), overlay.Peer{Addr: network.Addr})
}

func (s *sockets) kill(host int) { s.hosts[host].Kill() }

func (s *sockets) leave(host int) {
	if err := s.hosts[host].Leave(s.t.Context()); err != nil {
		s.t.Fatal(err)
	}
}

func (s *sockets) do(host int, f func(*member.Member)) { s.hosts[host].Do(f) }

func (*sockets) wait(limit time.Duration, done func() bool) bool {
	deadline := time.After(limit)
	for !done() {
		select {
		case <-deadline:
			return false
		case <-time.After(10 * time.Millisecond):
		}
	}
	return true
}
