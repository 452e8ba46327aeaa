package overlay_test

import (
	"errors"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
)

// line is a protocol whose key k belongs to host k. A look-up goes to the next
// host that is not forgotten.
type line struct {
	node      *overlay.Node
	forgotten []overlay.Peer
}

func at(host int) overlay.Peer { return overlay.Peer{Addr: strconv.Itoa(host)} }

func (l *line) NextHop(q *overlay.Query) overlay.Peer {
	host, _ := strconv.Atoi(l.node.Self().Addr)
	if q.Key == overlay.ID(host) {
		return l.node.Self()
	}
	for ahead := 1; ; ahead++ {
		if next := at((host + ahead) % hosts); !slices.Contains(l.forgotten, next) {
			return next
		}
	}
}

func (l *line) Forget(peer overlay.Peer)                       { l.forgotten = append(l.forgotten, peer) }
func (*line) Join()                                            {}
func (*line) Leave()                                           {}
func (*line) Ready() bool                                      { return true }
func (*line) Links() []overlay.Link                            { return nil }
func (*line) Heirs(overlay.Cluster, overlay.ID) []overlay.Peer { return nil }

const hosts = 4

const echo overlay.Call[string, string] = "test.echo"

func newSim() *sim.Sim {
	design := overlay.Design{New: func(n *overlay.Node) overlay.Protocol {
		echo.Serve(n, func(_ overlay.Peer, text string) string { return text })
		return &line{node: n}
	}}
	s := sim.New(sim.Config{Design: design, Hosts: hosts, Encode: true, RTT: func(int, int) float64 { return 10 }})
	for host := range hosts {
		s.Start(host)
	}
	return s
}

func TestAQuestionGetsOneAnswerOrOneError(t *testing.T) {
	s := newSim()
	formerLife := s.Node(2).Self()
	s.Kill(2)
	s.Start(2)
	s.Kill(3)
	for name, test := range map[string]struct {
		kind  overlay.Call[string, string]
		to    overlay.Peer
		limit time.Duration
		took  time.Duration
		want  error
	}{
		"an answer":     {echo, s.Node(1).Self(), time.Second, 10 * time.Millisecond, nil},
		"any ID":        {echo, at(2), time.Second, 10 * time.Millisecond, nil},
		"a late answer": {echo, at(1), 3 * time.Millisecond, 3 * time.Millisecond, overlay.ErrNoAnswer},
		"a former life": {echo, formerLife, time.Second, 10 * time.Millisecond, overlay.ErrNoAnswer},
		"no handler":    {"test.unknown", at(1), time.Second, 10 * time.Millisecond, overlay.ErrNoAnswer},
		"a wrong type":  {"ping", at(1), time.Second, time.Second, overlay.ErrNoAnswer},
		"a dead node":   {echo, at(3), 2 * time.Second, 2 * time.Second, overlay.ErrNoAnswer},
	} {
		const text = "not UTF-8: \xff"
		start, calls := s.Now(), 0
		test.kind.AskWithin(s.Node(0), test.limit, test.to, text, func(answer string, err error) {
			calls++
			if took := (s.Now() - start).Round(time.Millisecond); !errors.Is(err, test.want) || took != test.took || (err == nil) != (answer == text) {
				t.Errorf("%s: got %q and %v after %v", name, answer, err, took)
			}
		})
		if s.Run(5 * time.Second); calls != 1 {
			t.Errorf("%s: done was called %d times", name, calls)
		}
	}
}

func TestAnUnreachableAddressEndsItsQuestionsAtOnce(t *testing.T) {
	s := newSim()
	var failed []int
	for host := range hosts {
		echo.Ask(s.Node(0), at(host), "", func(string, error) { failed = append(failed, host) })
	}
	if s.Node(0).Unreachable("2"); !slices.Equal(failed, []int{2}) {
		t.Errorf("the questions to %v ended", failed)
	}
}

func TestPingMeasuresTheRTTAndLearnsTheID(t *testing.T) {
	s := newSim()
	var got overlay.Link
	s.Node(0).Ping(at(1), func(link overlay.Link, _ error) { got = link })
	if s.Run(time.Second); got.Peer != s.Node(1).Self() || got.RTT.Round(time.Millisecond) != 10*time.Millisecond {
		t.Errorf("got %+v", got)
	}
}

func TestALookupGoesRoundADeadHop(t *testing.T) {
	s := newSim()
	s.Kill(2)
	want := overlay.Path{s.Node(0).Self(), s.Node(1).Self(), s.Node(3).Self()}
	if got := s.LookUp([]sim.Lookup{{Key: 3}})[0]; !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestALookupThatGoesInCirclesEnds(t *testing.T) {
	s := newSim()
	var got error
	s.Node(0).Lookup(overlay.Root, hosts, func(_ overlay.Path, err error) { got = err })
	s.Run(2 * time.Second)
	s.Observe = func(_, _ int, e *overlay.Envelope) { t.Fatalf("a message of kind %s is still sent", e.Kind) }
	if s.Run(time.Second); !errors.Is(got, overlay.ErrNoRoute) {
		t.Errorf("got %v", got)
	}
}

func TestAHopWithNoOriginIsDropped(t *testing.T) {
	s := newSim()
	var got error
	overlay.Call[struct{}, struct{}]("hop").Ask(s.Node(0), at(1), struct{}{}, func(_ struct{}, err error) { got = err })
	hops := 0
	s.Observe = func(_, _ int, e *overlay.Envelope) {
		if e.Kind == "hop" {
			hops++
		}
	}
	if s.Run(time.Second); got != nil || hops > 0 {
		t.Errorf("got %v, and %d hops more", got, hops)
	}
}

func FuzzEnvelope(f *testing.F) {
	s := newSim()
	s.Observe = func(_, _ int, e *overlay.Envelope) {
		if data, err := e.MarshalBinary(); err == nil {
			f.Add(data)
		}
	}
	s.LookUp([]sim.Lookup{{Key: 1}})
	f.Fuzz(func(t *testing.T, data []byte) {
		var first, second overlay.Envelope
		if first.UnmarshalBinary(data) != nil {
			return
		}
		again, err := first.MarshalBinary()
		if err == nil && (second.UnmarshalBinary(again) != nil || second.From != first.From || second.To != first.To || second.Kind != first.Kind) {
			t.Errorf("%+v came back as %+v", first, second)
		}
	})
}

func TestNodesWithNoSeedDoNotShareAnID(t *testing.T) {
	design := overlay.Design{New: func(n *overlay.Node) overlay.Protocol { return &line{node: n} }}
	a := overlay.NewNode(stillEnv{}, overlay.Config{Design: design, Addr: "a"})
	b := overlay.NewNode(stillEnv{}, overlay.Config{Design: design, Addr: "b"})
	if a.Self().ID == b.Self().ID {
		t.Errorf("both are %v", a.Self().ID)
	}
}

// In a stillEnv, no time passes and nothing arrives.
type stillEnv struct{}

func (stillEnv) Now() time.Time              { return time.Unix(1, 0) }
func (stillEnv) After(time.Duration, func()) {}
func (stillEnv) Send(*overlay.Envelope)      {}
