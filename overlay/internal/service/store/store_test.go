package store_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

func newSim(hosts, started int, seed uint64) *sim.Sim {
	s := sim.New(sim.Config{
		Design: whirl.Design(), Hosts: hosts, Seed: seed, Store: sim.InMemory,
		RTT: func(a, b int) float64 { return float64(1 + (a*b)%80) },
	})
	for host := range started {
		s.Start(host)
	}
	s.Run(5 * time.Second)
	return s
}

func put(s *sim.Sim, host int, key store.Key, value []byte) error {
	result := errors.New("the write never ended")
	over := false
	s.Member(host).Store().Put(key, value, time.Time{}, func(err error) { result, over = err, true })
	s.RunUntil(time.Minute, func() bool { return over })
	return result
}

func get(s *sim.Sim, host int, key store.Key) (value []byte, result error) {
	result = errors.New("the read never ended")
	over := false
	s.Member(host).Store().Get(key, func(v []byte, err error) { value, result, over = v, err, true })
	s.RunUntil(time.Minute, func() bool { return over })
	return value, result
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A user writes one key and reads it back, without pause, each time through
// another node. Every third write is a deletion.
type user struct {
	t            *rapid.T
	s            *sim.Sim
	key          store.Key
	writes       int
	acknowledged bool
	host         int // where a request is under way, or -1
}

func (u *user) act() {
	if u.host >= 0 {
		return
	}
	live := u.s.Live()
	u.host = live[u.s.Rand().IntN(len(live))]
	st := u.s.Member(u.host).Store()
	if u.acknowledged {
		st.Get(u.key, u.compare)
		return
	}
	u.writes++
	done := func(err error) { u.host, u.acknowledged = -1, err == nil }
	if u.value() == "" {
		st.Delete(u.key, done)
	} else {
		st.Put(u.key, []byte(u.value()), time.Time{}, done)
	}
}

func (u *user) value() string {
	if u.writes%3 == 0 {
		return ""
	}
	return strconv.Itoa(u.writes)
}

func (u *user) compare(value []byte, err error) {
	if !errors.Is(err, store.ErrUnavailable) && string(value) != u.value() {
		u.t.Fatalf("at %v, %v reads as %q (%v) through host %d, want %q", u.s.Now(), u.key, value, err, u.host, u.value())
	}
	u.host, u.acknowledged = -1, u.s.Rand().IntN(8) > 0
}

func TestReadsSeeTheLastAcknowledgedWriteThroughoutChurn(t *testing.T) {
	const hosts = 12
	conformance.Seeded(t, 8, func(t *rapid.T) {
		s := newSim(hosts, 6, rapid.Uint64().Draw(t, "seed"))
		users := make([]*user, 12)
		for i := range users {
			users[i] = &user{t: t, s: s, key: store.Key{Name: fmt.Sprint("key ", i)}, host: -1}
		}
		for range 10 {
			host := s.Rand().IntN(hosts)
			churn(t, s, host)
			for _, u := range users {
				if s.Member(host) == nil && u.host == host {
					u.host = -1
				}
			}
			s.RunUntil(time.Duration(rapid.IntRange(3000, 6000).Draw(t, "pause_ms"))*time.Millisecond, func() bool {
				for _, u := range users {
					u.act()
				}
				return false
			})
		}
		if idle := slices.IndexFunc(users, func(u *user) bool { return u.writes < 3 }); idle >= 0 {
			t.Fatalf("user %d made only %d writes", idle, users[idle].writes)
		}
	})
}

func churn(t *rapid.T, s *sim.Sim, host int) {
	if s.Member(host) == nil {
		s.Start(host)
		return
	}
	switch kind := rapid.SampledFrom([]string{"kill", "leave", "move"}).Draw(t, "change"); {
	case kind == "move" || len(s.Live()) == 2:
		s.Move(host, []overlay.Tier{{}, {Cluster: overlay.Cluster(1 + s.Rand().IntN(3))}})
	case kind == "kill":
		s.Kill(host)
	default:
		s.Leave(host)
	}
}

func TestNodesThatLeaveInQuickSuccessionPassEverythingOn(t *testing.T) {
	s := newSim(8, 8, 1)
	large := bytes.Repeat([]byte{7}, store.MaxValue)
	const keys = 40
	for i := range keys {
		check(t, put(s, 0, store.Key{Name: strconv.Itoa(i)}, large[:store.MaxValue>>(i%8)]))
	}
	s.Observe = func(_, _ int, e *overlay.Envelope) {
		if frame, err := e.MarshalBinary(); err != nil || len(frame) > transport.MaxFrame {
			t.Fatalf("a message of kind %s takes %d bytes (%v)", e.Kind, len(frame), err)
		}
	}
	for host := range 7 {
		s.Leave(host)
	}
	for i := range keys {
		if value, err := get(s, 7, store.Key{Name: strconv.Itoa(i)}); err != nil || len(value) != store.MaxValue>>(i%8) {
			t.Errorf("key %d has %d bytes (%v)", i, len(value), err)
		}
	}
}

func TestALaterWriteWinsThoughAnEarlierOneHadAFastClock(t *testing.T) {
	s, key := newSim(4, 4, 1), store.Key{Name: "k"}
	store.SetClock(s.Member(0).Store(), s.Node(0).Now().Add(time.Hour))
	check(t, put(s, 0, key, []byte("earlier")))
	check(t, put(s, 1, key, []byte("later")))
	if value, err := get(s, 2, key); string(value) != "later" {
		t.Errorf("got %q, %v", value, err)
	}
}

func TestATombstoneIsDroppedAfterAWeek(t *testing.T) {
	s := sim.New(sim.Config{Design: whirl.Design(), Hosts: 1, Store: sim.InMemory, Timing: overlay.Timing{Period: time.Minute, Timeout: time.Minute}})
	s.Start(0)
	st := s.Member(0).Store()
	st.Delete(store.Key{Name: "k"}, func(err error) { check(t, err) })
	s.Run(167 * time.Hour)
	before := st.Stats().Keys
	if s.Run(2 * time.Hour); before != 1 || st.Stats().Keys != 0 {
		t.Errorf("the store holds %d keys after 167 hours and %d after 169", before, st.Stats().Keys)
	}
}

func TestBadRequestsSayWhy(t *testing.T) {
	s := newSim(3, 3, 1)
	for _, test := range []struct {
		key  store.Key
		size int
		want error
	}{
		{store.Key{Name: "k"}, store.MaxValue + 1, store.ErrTooLarge},
		{store.Key{Name: strings.Repeat("k", store.MaxName+1)}, 1, store.ErrTooLarge},
		{store.Key{In: 9, Name: "k"}, 1, store.ErrOutside},
	} {
		if err := put(s, 0, test.key, make([]byte, test.size)); !errors.Is(err, test.want) {
			t.Errorf("got %v, want %v", err, test.want)
		}
	}
}

func TestAWriteThatNoReplicaKeepsIsNotAcknowledged(t *testing.T) {
	s, key := newSim(3, 3, 1), store.Key{Name: "k"}
	owner := s.Host(s.LookUp([]sim.Lookup{{Key: key.Point()}})[0].Owner())
	for host := range 3 {
		if host != owner {
			s.Member(host).Store().HandOver(func() {})
		}
	}
	if err := put(s, owner, key, nil); !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("got %v", err)
	}
}
