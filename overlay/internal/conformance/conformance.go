// Package conformance holds every overlay to the same behaviour, in the
// simulator and over real sockets. A protocol's tests call [Run].
package conformance

import (
	"slices"
	"testing"

	"github.com/tracecluster/tracecluster/overlay"
)

// mendPeriods is how long an overlay may take to mend itself after a change.
const mendPeriods = 120

// Run runs the suite.
func Run(t *testing.T, design overlay.Design) {
	t.Helper()
	for _, scenario := range []struct {
		name string
		run  func(*fleet)
	}{
		{"OneNodeOwnsEveryKey", oneNodeOwnsEveryKey},
		{"NodesThatStartTogetherAgreeOnOwners", nodesThatStartTogetherAgreeOnOwners},
		{"KeysOutliveJoinsLeavesAndFailures", keysOutliveJoinsLeavesAndFailures},
		{"CopiesAreRestoredAndSparesDropped", copiesAreRestoredAndSparesDropped},
		{"APartitionHeals", aPartitionHeals},
		{"KeysOutliveANewClustering", keysOutliveANewClustering},
		{"LocalLookupsStayLocal", localLookupsStayLocal},
	} {
		t.Run(scenario.name, func(t *testing.T) { scenario.run(simulated(t, design, 1, false)) })
	}
	t.Run("TheSameSeedGivesTheSameRun", func(t *testing.T) {
		run := func(encode bool) []overlay.Path {
			f := simulated(t, design, 2, encode)
			aShortLife(f)
			return f.lookUp(overlay.Root)
		}
		if first, second := run(false), run(true); !slices.EqualFunc(first, second, slices.Equal) {
			t.Error("two runs differ; does the protocol range over a map, change what it has sent, or send unexported fields?")
		}
	})
	t.Run("AnyChurnEndsInAgreement", func(t *testing.T) { anyChurnEndsInAgreement(t, design) })
	t.Run("OverSockets", func(t *testing.T) {
		t.Parallel() // it mostly waits
		aShortLife(onSockets(t, design))
	})
}

// aShortLife has one change of each kind, with keys in each cluster.
func aShortLife(f *fleet) {
	f.start(0, 1, 2, 4, 5, 6)
	for _, change := range []func(){
		func() { f.kill(0) },
		func() { f.start(8); f.leave(1) },
	} {
		for _, cluster := range f.clusters() {
			f.write(cluster, 8)
		}
		change()
		f.verify()
		f.agree()
		f.replicated()
	}
}

func oneNodeOwnsEveryKey(f *fleet) {
	f.start(0)
	f.agree()
	f.write(overlay.Root, 4)
	f.verify()
	f.start(1)
	f.verify()
	f.leave(0)
	f.verify()
}

func nodesThatStartTogetherAgreeOnOwners(f *fleet) {
	f.start(span(0, hosts)...)
	f.agree()
	owners := make(map[overlay.Peer]bool)
	for _, path := range f.lookUp(overlay.Root) {
		owners[path.Owner()] = true
	}
	if len(owners) < 3 {
		f.t.Fatalf("only %d of %d nodes own any of %d keys", len(owners), hosts, sampleKeys)
	}
}

// Each change comes right after writes, and reads follow it at once.
func keysOutliveJoinsLeavesAndFailures(f *fleet) {
	f.start(span(0, 8)...)
	for _, change := range []func(){
		func() { f.start(8) },
		func() { f.kill(0) }, // the first contact of all
		func() { f.leave(3) },
		func() { f.kill(5); f.start(5) },
		func() { f.start(9, 10, 11) },
		func() { f.kill(9) },
	} {
		f.write(overlay.Root, 16)
		change()
		f.verify()
		f.agree()
		f.replicated()
	}
}

func copiesAreRestoredAndSparesDropped(f *fleet) {
	f.start(span(0, 4)...)
	f.write(overlay.Root, 32)
	f.start(span(4, 12)...)
	f.agree()
	f.replicated()
	for host := range 10 {
		f.kill(host)
		f.agree()
		f.replicated()
	}
	f.verify()
}

func aPartitionHeals(f *fleet) {
	f.start(span(0, hosts)...)
	f.write(overlay.Root, 16)
	f.agree()

	all, network := f.live, f.bed.(simulation)
	network.Partition(func(host int) bool { return host < hosts/2 })
	for side := range slices.Chunk(all, hosts/2) {
		f.live = side
		f.agree()
		f.write(overlay.Root, 16)
	}
	network.Partition(nil)
	f.live = all
	f.agree()
	// The stores hear of the other side in their next round. The keys take longer.
	f.bed.wait(2*f.period, func() bool { return false })
	f.verify()
	f.replicated()
	f.verify()
}

func keysOutliveANewClustering(f *fleet) {
	f.start(span(0, 12)...)
	f.write(overlay.Root, 32)
	for _, host := range f.live {
		f.move(host, tiersOf(host+1))
	}
	f.verify()
	f.moved()
	f.agree()
	f.verify()
}

func localLookupsStayLocal(f *fleet) {
	if f.design.Shape != overlay.Tiered {
		return
	}
	f.start(span(0, hosts)...)
	for _, change := range []func(){
		func() { f.kill(0) },
		func() { f.move(1, tiersOf(2)); f.moved() },
		func() { f.start(0) },
	} {
		for _, cluster := range f.clusters() {
			f.write(cluster, 6)
		}
		change()
		f.verify()
		f.agree()
		f.replicated()
	}
}

func span(from, to int) (hosts []int) {
	for host := from; host < to; host++ {
		hosts = append(hosts, host)
	}
	return hosts
}
