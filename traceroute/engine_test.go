package traceroute

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

func TestTraceSaysWhyItStopped(t *testing.T) {
	for _, test := range []struct {
		name, way, want string
		stop            measure.StopReason
	}{
		{"at the target", "ab*dZ", "ab*dZ", measure.StopReached},
		{"after four silent hops", "a****fZ", "a****fZ", measure.StopReached},
		{"a repeated address is no loop", "1bbb1Z", "1bbb1Z", measure.StopReached},
		{"in silence", "abc", "abc*****", measure.StopGap},
		{"in silence from the start", "*", "*****", measure.StopGap},
		{"in a loop", "abcbcbcbcbcbc", "abcbc", measure.StopLoop},
		{"at the hop limit", "abcdefghijklZ", "abcdefghij", measure.StopMaxTTL},
	} {
		s := simulate(t, Options{MaxTTL: 10})
		trace := s.run(s.route('Z', test.way))[0]
		if got := spell(trace); got != test.want || trace.Stop != test.stop || trace.Reached != (test.stop == measure.StopReached) {
			t.Errorf("%s: got %s, %s, reached %v; want %s, %s", test.name, got, trace.Stop, trace.Reached, test.want, test.stop)
		}
	}
}

func TestTargetBeyondAGapIsStillReached(t *testing.T) {
	s := simulate(t, Options{})
	trace := s.run(s.route('Z', "a********Z"))[0]
	if spell(trace) != "a*****" || !trace.Reached || trace.TargetRTT != measure.RTTOf(10*perHop) {
		t.Errorf("got %+v", trace)
	}
}

func TestUnreachableEndsTheTraceAndIsMarked(t *testing.T) {
	s := simulate(t, Options{})
	s.tamper = func(request wire.Request, answer arrival) []arrival {
		if request.TTL >= 3 {
			answer.Type, answer.From = wire.Unreachable, node('c')
		}
		return []arrival{answer}
	}
	trace := s.run(s.route('Z', "abcdZ"))[0]
	if spell(trace) != "abc" || trace.Stop != measure.StopUnreachable || trace.Reached || !trace.Hops[2].Replies[0].Unreachable {
		t.Errorf("got %+v", trace)
	}
}

func TestTraceEndsAtTheLowestTTLThatTheTargetAnswersFromAnyAddress(t *testing.T) {
	s := simulate(t, Options{})
	lost := 0
	s.tamper = func(request wire.Request, answer arrival) []arrival {
		if request.TTL == 3 && lost < 2 {
			lost++
			return nil // so the target first answers at TTL 4
		}
		if answer.Type == wire.EchoReply {
			answer.From = node('Y')
		}
		return []arrival{answer}
	}
	if trace := s.run(s.route('Z', "abZ"))[0]; spell(trace) != "abY" || !trace.Reached {
		t.Errorf("got %+v", trace)
	}
}

func TestDuplicatesAndAnswersAboutOtherTargetsAreIgnored(t *testing.T) {
	s := simulate(t, Options{Queries: 3})
	s.tamper = func(_ wire.Request, answer arrival) []arrival {
		collision := answer
		collision.Target, collision.From = node('Y'), node('x')
		return []arrival{collision, answer, answer}
	}
	trace, packets := s.follow("abZ")
	for _, hop := range trace.Hops {
		if len(hop.Replies) != 3 || packets != 9 {
			t.Errorf("hop %d has %d replies, and %d packets were sent; want 3 and 9", hop.TTL, len(hop.Replies), packets)
		}
	}
}

func TestSlowHopIsRetriedButGivesOnlyTheRepliesAskedFor(t *testing.T) {
	s := simulate(t, Options{})
	s.tamper = func(_ wire.Request, answer arrival) []arrival {
		answer.at = s.now.Add(400 * time.Millisecond)
		return []arrival{answer}
	}
	trace, _ := s.follow("abcdZ")
	if replies := trace.Hops[0].Replies; len(replies) != 1 || replies[0].RTT != measure.Millis(400) {
		t.Errorf("the first hop has %v", replies)
	}
}

func TestHopsKeepTheirOwnRTTsAndLabels(t *testing.T) {
	s := simulate(t, Options{})
	s.tamper = func(request wire.Request, answer arrival) []arrival {
		if answer.Type == wire.TimeExceeded { // as from the far end of a tunnel
			answer.at, answer.MPLS = s.now.Add(30*time.Millisecond), []uint32{uint32(request.TTL)}
		}
		return []arrival{answer}
	}
	trace, _ := s.follow("abZ")
	for _, hop := range trace.Hops[:2] {
		if reply := hop.Replies[0]; reply.RTT != measure.Millis(30) || !slices.Equal(reply.MPLS, []uint32{uint32(hop.TTL)}) {
			t.Errorf("hop %d is %+v", hop.TTL, reply)
		}
	}
}

func TestRTTIsTheKernelsUnlessTheClockWasJumpped(t *testing.T) {
	const busy = 50 * time.Millisecond
	for jump, want := range map[time.Duration]time.Duration{0: perHop, time.Hour: perHop + busy, -time.Hour: perHop + busy} {
		s := simulate(t, Options{})
		s.tamper = func(request wire.Request, answer arrival) []arrival {
			left := wire.Event{Type: wire.Departure, Target: request.Target, Seq: request.Seq, Stamp: s.now.Add(busy / 2)}
			answer.Stamp, answer.at = answer.at.Add(busy/2+jump), answer.at.Add(busy)
			return []arrival{{left, answer.at}, answer}
		}
		if trace, _ := s.follow("Z"); trace.Hops[0].Replies[0].RTT != measure.RTTOf(want) {
			t.Errorf("after a jump of %v the RTT is %v, want %v", jump, trace.Hops[0].Replies[0].RTT, want)
		}
	}
}

func TestLocalFailureIsNoSilentHop(t *testing.T) {
	s := simulate(t, Options{})
	s.tamper = func(request wire.Request, answer arrival) []arrival {
		if request.TTL == 3 {
			s.failAll(errors.New("no buffer space"))
		}
		return []arrival{answer}
	}
	if trace := s.run(s.route('Z', "abcdZ"))[0]; spell(trace) != "ab" || trace.Stop != measure.StopError {
		t.Errorf("got %+v", trace)
	}
}

func TestTracesTakeTurnsAtRoutersThatLimitTheirAnswers(t *testing.T) {
	// The hops on the way to a near target each get a probe, even if they are known.
	for way, most := range map[string]int{"abcdef": 7, "abcde": 10} {
		if packets := traceThroughLimitedRouters(t, way); packets > most {
			t.Errorf("%d packets for each target beyond %s, want at most %d", packets, way, most)
		}
	}
}

// traceThroughLimitedRouters returns the packets for each target, rounded up.
func traceThroughLimitedRouters(t *testing.T, way string) int {
	t.Helper()
	s := simulate(t, Options{})
	// As in Linux: a burst of six, and then one a second.
	empty := map[netip.Addr]time.Time{}
	s.tamper = func(_ wire.Request, answer arrival) []arrival {
		next := later(empty[answer.From], s.now.Add(-6*time.Second)).Add(time.Second)
		if next.After(s.now) {
			return nil
		}
		empty[answer.From] = next
		return []arrival{answer}
	}
	var targets []netip.Addr
	for target := 'A'; target <= 'Z'; target++ {
		targets = append(targets, s.route(target, way+string(target)))
	}
	for i, trace := range s.run(targets...) {
		if want := way + string(rune('A'+i)); spell(trace) != want {
			t.Errorf("traced %s, want %s", spell(trace), want)
		}
	}
	return (s.packets + len(targets) - 1) / len(targets)
}

func TestTracesOnRandomTreesWithLossAndSilenceAreTrue(t *testing.T) {
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 0))
		s := simulate(t, Options{Attempts: 10})
		s.tamper = func(_ wire.Request, answer arrival) []arrival {
			if random.IntN(10) == 0 {
				return nil
			}
			answer.at = answer.at.Add(time.Duration(random.IntN(40)) * time.Millisecond)
			return []arrival{answer}
		}
		ways := []string{""}
		for router := 'a'; router <= 'z'; router++ {
			way := ways[len(ways)-1-random.IntN(min(len(ways), 4))]
			if random.IntN(8) == 0 {
				way += "*"
			}
			ways = append(ways, way+string(router))
		}
		var targets []netip.Addr
		var want []string
		for target := 'A'; target <= 'T'; target++ {
			want = append(want, ways[random.IntN(len(ways))]+string(target))
			targets = append(targets, s.route(target, want[len(want)-1]))
		}
		for i, trace := range append(s.run(targets[:10]...), s.run(targets[10:]...)...) {
			if spell(trace) != want[i] {
				t.Errorf("seed %d: traced %s, want %s", seed, spell(trace), want[i])
			}
		}
		if len(s.pending) > 0 {
			t.Errorf("seed %d: %d probes outlive their traces", seed, len(s.pending))
		}
	}
}
