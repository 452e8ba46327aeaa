package traceroute

import (
	"net/netip"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

func TestKnownHopsAreFilledInWithTheirRTTsAndMarked(t *testing.T) {
	s := simulate(t, Options{})
	first, _ := s.follow("abcdefghiY")
	s.tamper = func(_ wire.Request, answer arrival) []arrival {
		answer.at = answer.at.Add(time.Millisecond)
		return []arrival{answer}
	}
	second, packets := s.follow("abcdefgxyZ")
	if packets != 4 {
		t.Errorf("%d packets, want one for each of g, x, y and Z", packets)
	}
	for i, hop := range second.Hops {
		copied := hop.Replies[0].RTT == first.Hops[i].Replies[0].RTT
		if want := hop.TTL < 7; hop.Inferred != want || copied != want {
			t.Errorf("hop %d: inferred %v, RTT copied %v; want %v", hop.TTL, hop.Inferred, copied, want)
		}
	}
}

func TestTracesStartedTogetherShareAsMuchAsOneAfterAnother(t *testing.T) {
	s := simulate(t, Options{})
	s.tamper = func(_ wire.Request, answer arrival) []arrival {
		answer.at = answer.at.Add(40 * time.Millisecond) // time to send several more
		return []arrival{answer}
	}
	var targets []netip.Addr
	for _, target := range "ABCPQR" {
		targets = append(targets, s.route(target, "abcd"+map[bool]string{true: "efgh", false: "wxyz"}[target < 'P']+string(target)))
	}
	s.run(targets...)
	if want := 9 + 6 + 4*2; s.packets != want {
		t.Errorf("%d packets, want %d", s.packets, want)
	}
}

func TestOvershootingANearTargetCostsOnePacket(t *testing.T) {
	s := simulate(t, Options{})
	s.follow("abcdefghijklmnY")
	if _, packets := s.follow("abZ"); packets != 4 {
		t.Errorf("%d packets, want one for each hop and one more", packets)
	}
}

func TestEveryHopIsProbed(t *testing.T) {
	for name, test := range map[string]struct {
		options Options
		pause   time.Duration
	}{
		"on request":             {options: Options{Full: true}},
		"once the path is stale": {pause: maxHopAge + time.Minute},
	} {
		s := simulate(t, test.options)
		s.follow("abcdeY")
		s.now = s.now.Add(test.pause)
		if _, packets := s.follow("abcdeZ"); packets != 6 {
			t.Errorf("%s: %d packets, want 6", name, packets)
		}
	}
}

func TestFillingInDoesNotRenewAHop(t *testing.T) {
	s := simulate(t, Options{})
	s.follow("abcdeX")
	s.now = s.now.Add(maxHopAge * 2 / 3)
	s.follow("abcdeY")
	s.now = s.now.Add(maxHopAge * 2 / 3)
	s.follow("axydeZ")
}

func TestPrivateAddressesJoinPathsOnlyAtHome(t *testing.T) {
	s := simulate(t, Options{})
	s.follow("12ab9X")
	s.follow("12cd9Y") // another network's 9
	s.follow("1234567V")
	if _, packets := s.follow("1234567W"); packets != 2 {
		t.Errorf("%d packets within one private network, want 2", packets)
	}
}

func TestRefreshTakesThreePacketsAndInTimeFindsAnyChange(t *testing.T) {
	const before = "abcdefghiZ"
	for changed := range 9 {
		s := simulate(t, Options{})
		s.follow(before)
		if _, packets := s.follow(before); packets != 3 {
			t.Fatalf("a refresh took %d packets, want 3", packets)
		}
		after := before[:changed] + "x" + before[changed+1:]
		var trace measure.Trace
		for range 8 {
			trace = s.run(s.route('Z', after))[0]
		}
		if spell(trace) != after {
			t.Errorf("after 8 refreshes the path is %s, want %s", spell(trace), after)
		}
	}
}

func TestRefreshFindsANewLengthAtOnce(t *testing.T) {
	s := simulate(t, Options{})
	s.follow("abcdefZ")
	s.follow("abxycdefZ")
	s.follow("abefZ")
}

func TestNearPathsAreThoseOfTheirOwnFlows(t *testing.T) {
	// Each layer of this Clos has two equal switches, each with one address.
	ways := []string{"1246aA", "1357aB", "1256aC", "1347aD", "12bE", "13bF", "G", "1257aH"}
	oneByOne, together := simulate(t, Options{}), simulate(t, Options{})
	var targets []netip.Addr
	for _, way := range ways {
		oneByOne.follow(way)
		targets = append(targets, together.route(rune(way[len(way)-1]), way))
	}
	for i, trace := range together.run(targets...) {
		if spell(trace) != ways[i] {
			t.Errorf("traced %s, want %s", spell(trace), ways[i])
		}
	}
}

func TestAHostThatMovesDoesNotKeepItsFirstHop(t *testing.T) {
	s := simulate(t, Options{})
	s.follow("12abcdefX")
	s.now = s.now.Add(icmpInterval)
	s.follow("34abcdefY")
	s.follow("34abcdefX")
}

func TestThePathCacheIsBounded(t *testing.T) {
	var a pathCache
	for i := range 2 * maxPaths {
		a.add(&path{target: netip.AddrFrom4([4]byte{198, 18, byte(i >> 8), byte(i)})})
	}
	if len(a.paths) != maxPaths {
		t.Errorf("%d paths, want %d", len(a.paths), maxPaths)
	}
}
