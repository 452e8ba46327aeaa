package store_test

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/can"
	"github.com/tracecluster/tracecluster/overlay/chord"
	"github.com/tracecluster/tracecluster/overlay/internal/conformance"
	"github.com/tracecluster/tracecluster/overlay/internal/service/store"
	"github.com/tracecluster/tracecluster/overlay/internal/service/vicinity"
	"github.com/tracecluster/tracecluster/overlay/internal/simulation/sim"
	"github.com/tracecluster/tracecluster/overlay/kademlia"
	"github.com/tracecluster/tracecluster/overlay/saxons"
	"github.com/tracecluster/tracecluster/overlay/saxonsdht"
	"github.com/tracecluster/tracecluster/overlay/whirl"
)

// A slowDisk takes a while over a sync, and at a restart has only what was synced.
type slowDisk struct {
	*store.Memory
	after   func(time.Duration, func())
	synced  map[store.Key]store.Item
	changes []store.Item // a drop has no version
	members []vicinity.Profile
}

func (*slowDisk) Durable() bool                         { return true }
func (d *slowDisk) Remember(members []vicinity.Profile) { d.members = members }

func (d *slowDisk) Load(index func(store.Header, int)) []vicinity.Profile {
	d.Memory, d.changes = store.NewMemory(), nil
	for _, item := range d.synced {
		d.Memory.Put(item)
		index(item.Header, len(item.Value))
	}
	return d.members
}

func (d *slowDisk) Put(item store.Item) {
	d.Memory.Put(item)
	d.changes = append(d.changes, item)
}

func (d *slowDisk) Drop(key store.Key) {
	d.Memory.Drop(key)
	d.changes = append(d.changes, store.Item{Header: store.Header{Key: key}})
}

func (d *slowDisk) Sync(done func(error)) {
	changes := d.changes
	d.changes = nil
	d.after(30*time.Millisecond, func() {
		for _, item := range changes {
			if d.synced[item.Key] = item; item.Version == (store.Version{}) {
				delete(d.synced, item.Key)
			}
		}
		done(nil)
	})
}

// A fleet has hosts with disks, in four clusters by turns.
type fleet struct {
	*sim.Sim
	t     rapid.TB
	disks []*slowDisk
	ids   []overlay.ID
}

func newFleet(t rapid.TB, design overlay.Design, hosts int, seed uint64, limit store.Usage) *fleet {
	t.Helper()
	f := &fleet{t: t, ids: make([]overlay.ID, hosts)}
	var tiers [][]overlay.Tier
	for host := range hosts {
		tiers = append(tiers, []overlay.Tier{{}, {Cluster: overlay.Cluster(1 + host%4), Index: host % 4}})
		after := func(d time.Duration, done func()) { f.Node(host).After(d, done) }
		f.disks = append(f.disks, &slowDisk{after: after, synced: make(map[store.Key]store.Item)})
	}
	f.Sim = sim.New(sim.Config{
		Design: design, Hosts: hosts, Seed: seed, Tiers: tiers,
		RTT:   func(a, b int) float64 { return float64(1 + (a^b)%4*20) },
		Store: func(host int) *store.Store { return store.New(store.Config{Backend: f.disks[host], Limit: limit}) },
	})
	f.startAll()
	f.Run(30 * time.Second)
	return f
}

func (f *fleet) start(host int) {
	f.Restart(host, f.ids[host])
	f.ids[host] = f.Node(host).Self().ID
}

func (f *fleet) startAll() {
	for host := range f.ids {
		if f.Member(host) == nil {
			f.start(host)
		}
	}
}

func (f *fleet) store(host int) *store.Store { return f.Member(host).Store() }

func key(i int) store.Key { return store.Key{Name: strconv.Itoa(i)} }

// write gives the first so many keys a value, or deletes them if it is empty.
func (f *fleet) write(keys int, value string) {
	f.t.Helper()
	open, live := keys, f.Live()
	for i := range keys {
		change(f.store(live[i%len(live)]), key(i), value, func(err error) {
			if open--; err != nil {
				f.t.Fatalf("writing key %d: %v", i, err)
			}
		})
	}
	f.RunUntil(time.Minute, func() bool { return open == 0 })
}

func change(s *store.Store, key store.Key, value string, done func(error)) {
	if value == "" {
		s.Delete(key, done)
	} else {
		s.Put(key, []byte(value), time.Time{}, done)
	}
}

// read returns the values of the first so many keys, and counts those that are unavailable.
func (f *fleet) read(keys int) (values map[int]string, unavailable int) {
	values = make(map[int]string)
	live := f.Live()
	for i := range keys {
		f.store(live[i%len(live)]).Get(key(i), func(value []byte, err error) {
			if errors.Is(err, store.ErrUnavailable) {
				unavailable++
			} else {
				values[i] = string(value)
			}
		})
	}
	f.RunUntil(time.Minute, func() bool { return len(values)+unavailable == keys })
	return values, unavailable
}

func (f *fleet) expect(keys int, want func(key int) string) {
	f.t.Helper()
	values, unavailable := f.read(keys)
	for i, value := range values {
		if value != want(i) {
			f.t.Fatalf("at %v, key %d reads as %q, not %q", f.Now(), i, value, want(i))
		}
	}
	if unavailable > 0 {
		f.t.Fatalf("at %v, %d keys are unavailable", f.Now(), unavailable)
	}
}

func (f *fleet) holders(key store.Key) []int {
	return slices.DeleteFunc(f.Live(), func(host int) bool { return !f.store(host).Holds(key) })
}

var designs = []overlay.Design{
	whirl.Design(), chord.Design(), kademlia.Cyclone(), can.Design(can.Settings{}), saxonsdht.Design(saxons.DefaultSettings()),
}

// A history has, for each key, the last value that was acknowledged and all that were
// written after that. The key must end with one of them.
type history struct {
	*fleet
	possible     map[int][]string
	busyAt       map[int]int // the host through which a key is being written
	writes, acks int
}

func (h *history) write(i int) {
	live := h.Live()
	if _, busy := h.busyAt[i]; busy || len(live) == 0 {
		return
	}
	h.writes++
	host, value := live[h.Rand().IntN(len(live))], strconv.Itoa(h.writes)
	if h.writes%4 == 0 {
		value = ""
	}
	if h.possible[i] == nil {
		h.possible[i] = []string{""}
	}
	h.busyAt[i], h.possible[i] = host, append(h.possible[i], value)
	change(h.store(host), key(i), value, func(err error) {
		if delete(h.busyAt, i); err == nil {
			h.possible[i] = []string{value}
			h.acks++
		}
	})
}

// writeAWhile takes from a moment to a quarter of a minute.
func (h *history) writeAWhile(keys int) {
	for range 1 + h.Rand().IntN(1<<h.Rand().IntN(7)) {
		h.write(h.Rand().IntN(keys))
		h.Run(time.Duration(h.Rand().IntN(500)) * time.Millisecond)
	}
}

func (h *history) kill(hosts ...int) {
	for _, host := range hosts {
		h.Kill(host)
		maps.DeleteFunc(h.busyAt, func(_, at int) bool { return at == host })
	}
}

// fault kills some nodes or all, or cuts the network anew, and restarts some nodes.
func (h *history) fault() {
	random, live := h.Rand(), h.Live()
	random.Shuffle(len(live), func(i, j int) { live[i], live[j] = live[j], live[i] })
	switch sides := random.Uint64(); random.IntN(12) {
	case 0:
		h.kill(live...)
	case 1, 2, 3:
		h.Partition(func(host int) bool { return sides>>host&1 == 0 })
	default:
		h.kill(live[:min(len(live), 1+random.IntN(3))]...)
	}
	if random.IntN(3) == 0 {
		h.Partition(nil)
	}
	for host := range h.ids {
		if h.Member(host) == nil && random.IntN(2) == 0 {
			h.start(host)
		}
	}
}

func TestTwoHundredKillsAndPartitionsLoseNothingAcknowledged(t *testing.T) {
	for _, design := range designs {
		t.Run(design.Name, func(t *testing.T) {
			conformance.Seeded(t, 1, func(t *rapid.T) {
				const keys = 1500
				f := newFleet(t, design, 10, rapid.Uint64().Draw(t, "seed"), store.Usage{})
				h := &history{fleet: f, possible: make(map[int][]string), busyAt: make(map[int]int)}
				for range 200 {
					h.fault()
					h.writeAWhile(keys)
				}
				f.Partition(nil)
				f.startAll()
				f.Run(time.Minute)
				values, unavailable := f.read(keys)
				for i, possible := range h.possible {
					if !slices.Contains(possible, values[i]) || values[i] != "" && len(f.holders(key(i))) != store.Copies {
						t.Fatalf("key %d reads as %q from the hosts %v, and should be one of %q", i, values[i], f.holders(key(i)), possible)
					}
				}
				if unavailable > 0 || h.acks < h.writes/4 {
					t.Fatalf("%d keys are unavailable, and %d of %d writes were acknowledged", unavailable, h.acks, h.writes)
				}
			})
		})
	}
}

func TestAWriteIsOnTwoDisksWhenItIsAcknowledged(t *testing.T) {
	f, acknowledged := newFleet(t, whirl.Design(), 5, 1, store.Usage{}), 0
	for i := range 100 {
		if i == 50 {
			f.Kill(4)
		}
		change(f.store(i%4), key(i), "v", func(err error) {
			holding := slices.DeleteFunc(slices.Clone(f.disks), func(d *slowDisk) bool { return !d.synced[key(i)].Exists })
			if acknowledged++; err != nil || len(holding) < 2 {
				t.Errorf("key %d is on %d disks (%v)", i, len(holding), err)
			}
		})
		f.Run(10 * time.Millisecond)
	}
	if f.Run(time.Minute); acknowledged != 100 {
		t.Errorf("%d writes ended", acknowledged)
	}
}

func TestANodeThatIsCutOffAcknowledgesNothingAndDeniesNothing(t *testing.T) {
	f := newFleet(t, whirl.Design(), 8, 1, store.Usage{})
	f.write(50, "v")
	f.Partition(func(host int) bool { return host == 0 })
	f.Run(time.Minute)
	if err := put(f.Sim, 0, key(99), nil); !errors.Is(err, store.ErrUnavailable) {
		t.Errorf("a write ends with %v", err)
	}
	for i := range 50 {
		if value, err := get(f.Sim, 0, key(i)); string(value) != "v" && !errors.Is(err, store.ErrUnavailable) {
			t.Errorf("key %d reads as %q (%v)", i, value, err)
		}
	}
}

func TestNodesThatReturnOneByOneGiveNoOldValue(t *testing.T) {
	for _, design := range designs {
		t.Run(design.Name, func(t *testing.T) {
			f := newFleet(t, design, 6, 1, store.Usage{})
			f.write(60, "old")
			f.Kill(0)
			f.write(60, "new")
			f.write(20, "")
			want := func(i int) string { return []string{"", "new", "new"}[i/20] }
			for _, host := range f.Live() {
				f.Kill(host)
			}
			f.start(0)
			if values, _ := f.read(60); len(values) > 0 || f.Member(0).Ready() {
				t.Errorf("the node that missed the writes answers %v by itself", values)
			}
			for host := 1; host < 6; host++ {
				f.start(host)
				f.Run(2 * time.Second)
			}
			f.RunUntil(time.Minute, f.Ready)
			f.expect(60, want)
		})
	}
}

func TestCopiesAreInDifferentClustersAndOutliveOne(t *testing.T) {
	for _, design := range designs {
		t.Run(design.Name, func(t *testing.T) {
			f := newFleet(t, design, 16, 1, store.Usage{})
			f.write(200, "v")
			for i := range 200 {
				clusters := make(map[int]bool)
				for _, host := range f.holders(key(i)) {
					clusters[host%4] = true
				}
				if len(clusters) != store.Copies {
					t.Fatalf("key %d is on the hosts %v", i, f.holders(key(i)))
				}
			}
			for host := 0; host < 16; host += 4 {
				f.Kill(host)
			}
			f.Run(15 * time.Second)
			f.expect(200, func(int) string { return "v" })
		})
	}
}

func TestARestartMovesOnlyWhatChanged(t *testing.T) {
	const keys, changed = 4000, 20
	f := newFleet(t, whirl.Design(), 6, 1, store.Usage{})
	f.write(keys, "old")
	f.Run(30 * time.Second)
	bytes := 0
	f.Observe = func(_, _ int, e *overlay.Envelope) {
		if frame, _ := e.MarshalBinary(); e.Kind == "store.keep" || e.Kind == "store.adopt" || e.Kind == "store.compare" {
			bytes += len(frame)
		}
	}
	f.Member(0).Suspend()
	f.Kill(0)
	f.write(changed, "new")
	f.Run(15 * time.Second)
	f.start(0)
	f.Run(time.Minute)
	sent := 0
	for _, host := range f.Live() {
		sent += f.store(host).Stats().Sent
	}
	if sent == 0 || sent > 3*changed || bytes > 25*keys {
		t.Errorf("repairs sent %d keys, in %d bytes with the comparisons", sent, bytes)
	}
	f.expect(keys, func(i int) string { return []string{"new", "old"}[min(i/changed, 1)] })

	bytes = 0
	if f.Run(time.Minute); bytes > 0 {
		t.Errorf("at rest, repairs send %d bytes a minute", bytes)
	}
}

func TestANodeThatLostItsDiskIsFilledAgain(t *testing.T) {
	f := newFleet(t, whirl.Design(), 3, 1, store.Usage{})
	f.write(100, "v")
	f.Kill(0)
	clear(f.disks[0].synced)
	f.disks[0].members, f.ids[0] = nil, 0
	f.start(0)
	f.expect(100, func(int) string { return "v" })
	if f.Run(15 * time.Second); len(f.disks[0].synced) != 100 {
		t.Errorf("the disk has %d keys", len(f.disks[0].synced))
	}
}

func TestAFullStoreRefusesWritesButNotDeletions(t *testing.T) {
	f, value := newFleet(t, chord.Design(), 3, 1, store.Usage{Memory: 10_000}), make([]byte, 3000)
	for i := range 3 {
		check(t, put(f.Sim, 0, key(i), value))
	}
	if err := put(f.Sim, 0, key(3), value); !errors.Is(err, store.ErrFull) || len(f.holders(key(3))) > 0 {
		t.Errorf("a write beyond the limit ends with %v, and is on the hosts %v", err, f.holders(key(3)))
	}
	check(t, put(f.Sim, 0, key(1), value))
	f.write(2, "")
	check(t, put(f.Sim, 0, key(3), value))
}

func TestAValueExpiresAndNoOlderOneComesBack(t *testing.T) {
	f := newFleet(t, whirl.Design(), 3, 1, store.Usage{})
	f.write(1, "for good")
	f.Kill(0)
	f.store(1).Put(key(0), make([]byte, 10_000), f.Node(1).Now().Add(time.Minute), func(err error) { check(t, err) })
	f.Run(55 * time.Second)
	if value, err := get(f.Sim, 2, key(0)); len(value) != 10_000 {
		t.Errorf("before its time, the value has %d bytes (%v)", len(value), err)
	}
	f.Run(5 * time.Second)
	f.expect(1, func(int) string { return "" })
	f.start(0)
	f.Run(time.Minute)
	f.expect(1, func(int) string { return "" })
	if used := f.store(1).Stats().Usage.Memory; used > 1000 || len(f.holders(key(0))) > 0 {
		t.Errorf("the hosts %v have a value, and host 1 uses %d bytes", f.holders(key(0)), used)
	}
}

func TestKeysOfANamespaceAreTogetherAndApartFromOthers(t *testing.T) {
	f := newFleet(t, chord.Design(), 12, 1, store.Usage{})
	in := func(i int, namespace string) store.Key {
		return store.Key{Name: strconv.Itoa(i), Namespace: namespace, Bits: 32}
	}
	for i := range 20 {
		for _, k := range []store.Key{in(i, "a"), in(i, "b"), key(i)} {
			check(t, put(f.Sim, i%12, k, fmt.Append(nil, k)))
		}
	}
	f.Kill(f.holders(in(0, "a"))[0])
	f.Run(time.Minute)
	for i := range 20 {
		for _, k := range []store.Key{in(i, "a"), in(i, "b"), key(i)} {
			value, err := get(f.Sim, f.Live()[0], k)
			if together := f.holders(in(0, cmp.Or(k.Namespace, "a"))); string(value) != fmt.Sprint(k) || k.Namespace != "" && !slices.Equal(f.holders(k), together) {
				t.Errorf("%v reads as %q (%v) from the hosts %v", k, value, err, f.holders(k))
			}
		}
	}
}

// Beyond the size of a vicinity, reads rely on the keys being handed over in time.
func TestALargeOverlayKeepsItsKeysThroughChurn(t *testing.T) {
	f := newFleet(t, whirl.Design(), 2*vicinity.Size, 1, store.Usage{})
	f.write(300, "v")
	for host := range 4 {
		f.Kill(host)
		f.expect(300, func(int) string { return "v" })
		f.Run(20 * time.Second)
		f.ids[host] = 0
		f.start(host)
		f.expect(300, func(int) string { return "v" })
		f.Run(20 * time.Second)
	}
	for i := range 300 {
		if len(f.holders(key(i))) != store.Copies {
			t.Errorf("key %d is on the hosts %v", i, f.holders(key(i)))
		}
	}
}
