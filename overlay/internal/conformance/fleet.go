package conformance

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/member"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
)

// A reporter is a *testing.T or a *rapid.T.
type reporter interface {
	Helper()
	Fatalf(format string, args ...any)
}

// A fleet drives the members on a testbed, and remembers what they have promised.
type fleet struct {
	t                reporter
	design           overlay.Design
	bed              testbed
	mendTime, period time.Duration

	live   []int
	tiers  [hosts][]overlay.Tier
	keys   []store.Key
	values map[store.Key]string // what was acknowledged; a deleted key has none
	writes int
}

func newFleet(t reporter, design overlay.Design, bed testbed, periods int, period time.Duration) *fleet {
	f := &fleet{t: t, design: design, bed: bed, mendTime: time.Duration(periods) * period, period: period, values: make(map[store.Key]string)}
	for host := range hosts {
		f.tiers[host] = tiersOf(host)
	}
	return f
}

// eventually checks something once a period, until it holds.
func (f *fleet) eventually(check func() error) {
	f.t.Helper()
	for waited := time.Duration(0); ; waited += f.period {
		err := check()
		if err == nil {
			return
		}
		if waited > f.mendTime {
			f.t.Fatalf("after %v with the hosts %v: %v", waited, f.live, err)
		}
		f.bed.wait(f.period, func() bool { return false })
	}
}

func (f *fleet) launch(host int) {
	f.bed.start(host, f.tiers[host])
	f.live = append(f.live, host)
}

// start starts some hosts at the same moment, and waits until all are ready.
func (f *fleet) start(hosts ...int) {
	f.t.Helper()
	for _, host := range hosts {
		f.launch(host)
	}
	if !f.bed.wait(f.mendTime, func() bool { return f.every((*member.Member).Ready) }) {
		f.t.Fatalf("not all of the hosts %v became ready", f.live)
	}
}

func (f *fleet) every(holds func(*member.Member) bool) bool {
	all := true
	for _, host := range f.live {
		f.bed.do(host, func(m *member.Member) { all = all && holds(m) })
	}
	return all
}

func (f *fleet) kill(host int) {
	f.bed.kill(host)
	f.live = slices.DeleteFunc(f.live, func(h int) bool { return h == host })
}

func (f *fleet) leave(host int) {
	f.bed.leave(host)
	f.live = slices.DeleteFunc(f.live, func(h int) bool { return h == host })
}

func (f *fleet) move(host int, tiers []overlay.Tier) {
	f.tiers[host] = tiers
	f.bed.do(host, func(m *member.Member) { m.Move(tiers) })
}

// moved waits until every member is ready in its present clusters.
func (f *fleet) moved() {
	f.t.Helper()
	f.eventually(func() (err error) {
		for _, host := range f.live {
			f.bed.do(host, func(m *member.Member) {
				if !m.Ready() || !slices.Equal(m.Node().Tiers(), f.tiers[host]) {
					err = fmt.Errorf("host %d is not ready in %v", host, f.tiers[host])
				}
			})
		}
		return err
	})
}

// clusters returns those in which look-ups can be made.
func (f *fleet) clusters() []overlay.Cluster {
	clusters := []overlay.Cluster{overlay.Root}
	for _, host := range f.live {
		for _, tier := range f.tiers[host] {
			if f.design.Shape == overlay.Tiered && !slices.Contains(clusters, tier.Cluster) {
				clusters = append(clusters, tier.Cluster)
			}
		}
	}
	return clusters
}

// membersOf returns the live hosts in a cluster.
func (f *fleet) membersOf(cluster overlay.Cluster) []int {
	return slices.DeleteFunc(slices.Clone(f.live), func(host int) bool {
		return !slices.ContainsFunc(f.tiers[host], func(t overlay.Tier) bool { return t.Cluster == cluster })
	})
}

// gather starts n operations, spread over some hosts, and returns their results.
// One whose node gave way to another has none.
func gather[R any](f *fleet, hosts []int, n int, start func(m *member.Member, i int, done func(R))) []R {
	type numbered struct {
		i      int
		result R
	}
	done := make(chan numbered, n)
	for i := range n {
		f.bed.do(hosts[i%len(hosts)], func(m *member.Member) { start(m, i, func(r R) { done <- numbered{i, r} }) })
	}
	f.bed.wait(f.mendTime, func() bool { return len(done) == n })
	results := make([]R, n)
	for range len(done) {
		r := <-done
		results[r.i] = r.result
	}
	return results
}

// sampleKeys is the number of keys whose owners are compared.
const sampleKeys = 12

func sampleKey(i int) overlay.ID { return overlay.Hash("probe " + strconv.Itoa(i)) }

// lookUp has each member of a cluster look up each sample key. The paths are by sample key.
func (f *fleet) lookUp(cluster overlay.Cluster) []overlay.Path {
	members := f.membersOf(cluster)
	return gather(f, members, sampleKeys*len(members), func(m *member.Member, i int, done func(overlay.Path)) {
		m.Node().Lookup(cluster, sampleKey(i/len(members)), func(path overlay.Path, _ error) { done(path) })
	})
}

// agree waits until, in each cluster, every member's look-up of a key ends at
// the one member that claims it.
func (f *fleet) agree() {
	f.t.Helper()
	for _, cluster := range f.clusters() {
		f.eventually(func() error { return f.disagreement(cluster) })
	}
}

func (f *fleet) disagreement(cluster overlay.Cluster) error {
	members := f.membersOf(cluster)
	var peers []overlay.Peer
	var claims [sampleKeys][]overlay.Peer
	for _, host := range members {
		f.bed.do(host, func(m *member.Member) {
			peers = append(peers, m.Node().Self())
			for i := range sampleKeys {
				if m.Node().Owns(cluster, sampleKey(i)) {
					claims[i] = append(claims[i], m.Node().Self())
				}
			}
		})
	}
	for i, claimants := range claims {
		if len(claimants) != 1 {
			return fmt.Errorf("in cluster %d, key %v is claimed by %v", cluster, sampleKey(i), claimants)
		}
	}
	for i, path := range f.lookUp(cluster) {
		key, owner := sampleKey(i/len(members)), claims[i/len(members)][0]
		if path == nil || path.Owner() != owner {
			return fmt.Errorf("in cluster %d, host %d's look-up of %v took the path %v, but the owner is %v",
				cluster, members[i%len(members)], key, path, owner)
		}
		if cluster != overlay.Root && slices.ContainsFunc(path, func(p overlay.Peer) bool { return !slices.Contains(peers, p) }) {
			f.t.Fatalf("a look-up in cluster %d left it: %v is not within %v", cluster, path, peers)
		}
	}
	return nil
}

// write writes n keys in a cluster. Some are new, some get new values, and some
// are deleted.
func (f *fleet) write(cluster overlay.Cluster, n int) {
	f.t.Helper()
	f.writes++
	for i := range n {
		key := store.Key{In: cluster, Name: fmt.Sprint("key ", f.writes*n/4+i)}
		if !slices.Contains(f.keys, key) {
			f.keys = append(f.keys, key)
		}
		f.values[key] = fmt.Sprintf("%s in %d, write %d", key.Name, cluster, f.writes)
		if (i+f.writes)%5 == 0 {
			delete(f.values, key)
		}
	}
	f.eventually(func() error {
		return firstFailure(gather(f, f.membersOf(cluster), n, func(m *member.Member, i int, done func(*reply)) {
			key := store.Key{In: cluster, Name: fmt.Sprint("key ", f.writes*n/4+i)}
			acknowledged := func(err error) { done(&reply{err: err}) }
			if value, ok := f.values[key]; ok {
				m.Store().Put(key, []byte(value), time.Time{}, acknowledged)
			} else {
				m.Store().Delete(key, acknowledged)
			}
		}))
	})
}

type reply struct {
	value string
	err   error
}

func firstFailure(replies []*reply) error {
	for _, r := range replies {
		if r == nil {
			return errors.New("a request never ended")
		}
		if r.err != nil && !errors.Is(r.err, store.ErrNotFound) {
			return r.err
		}
	}
	return nil
}

// verify reads every key. The store may be unavailable for a while, but it may
// never give a wrong answer.
func (f *fleet) verify() {
	f.t.Helper()
	for _, cluster := range f.clusters() {
		keys := slices.DeleteFunc(slices.Clone(f.keys), func(k store.Key) bool { return k.In != cluster })
		f.eventually(func() error {
			replies := gather(f, f.membersOf(cluster), len(keys), func(m *member.Member, i int, done func(*reply)) {
				m.Store().Get(keys[i], func(value []byte, err error) { done(&reply{string(value), err}) })
			})
			for i, r := range replies {
				if firstFailure(replies[i:i+1]) == nil && r.value != f.values[keys[i]] {
					f.t.Fatalf("%v reads as %q (%v), but %q was acknowledged", keys[i], r.value, r.err, f.values[keys[i]])
				}
			}
			return firstFailure(replies)
		})
	}
}

// replicated waits until each key is held by as many nodes as it should be, and
// by no more.
func (f *fleet) replicated() {
	f.t.Helper()
	f.eventually(func() error {
		holders := make(map[store.Key][]int)
		for _, host := range f.live {
			f.bed.do(host, func(m *member.Member) {
				for _, key := range f.keys {
					if m.Store().Holds(key) {
						holders[key] = append(holders[key], host)
					}
				}
			})
		}
		for _, key := range f.keys {
			want := 0
			if _, ok := f.values[key]; ok {
				want = min(store.Copies, len(f.membersOf(key.In)))
			}
			if len(holders[key]) != want {
				return fmt.Errorf("%v is on the hosts %v, and should be on %d", key, holders[key], want)
			}
		}
		return nil
	})
}
