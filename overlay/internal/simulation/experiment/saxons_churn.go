package experiment

import (
	"context"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/overlay"
)

// Churn is the first experiment of §4.6: look-ups while nodes fail and others
// take their place, for each of some mean lifetimes in turn.
//
// Each key is looked up from two nodes at once, since no one knows its true owner
// at that moment. A look-up has failed if it gets no answer, and a pair disagrees
// if its answers differ.
func (x *Saxons) Churn(ctx context.Context, s Setting, lifetimes []time.Duration, span time.Duration) (render.Table, error) {
	table := render.Table{
		Labels: []string{"overlay"}, X: "lifetime_min",
		Figures: []render.Figure{{Name: "failed_pct", Places: 2}, {Name: "disagreed_pct", Places: 2}, {Name: "failures"}},
	}
	err := x.eachHashTable(ctx, s, func(c hashTable) error {
		for _, lifetime := range lifetimes {
			s.Report("churning with a lifetime of %v", lifetime)
			t, err := c.churn(ctx, s, lifetime, span)
			if err != nil {
				return err
			}
			table.Rows = append(table.Rows, render.Row{Labels: []string{c.name}, X: lifetime.Minutes(), Figures: []float64{
				100 * float64(t.unanswered) / float64(2*t.pairs), 100 * float64(t.disagreed) / float64(t.pairs), float64(t.failures),
			}})
		}
		return nil
	})
	return table, err
}

type churnTally struct{ failures, pairs, unanswered, disagreed int }

// churn lets a quarter of the span pass before the first look-up. Every hash table
// meets the same failures.
func (c hashTable) churn(ctx context.Context, s Setting, lifetime, span time.Duration) (t churnTally, err error) {
	failures, lookups := rand.New(rand.NewPCG(s.Seed, uint64(lifetime))), rand.New(rand.NewPCG(s.Seed, 1))
	gap := func() time.Duration {
		return time.Duration(failures.ExpFloat64() * float64(lifetime) / float64(s.Nodes))
	}
	pairs, start := max(1, s.Lookups/2), c.Now()+span/4
	nextFailure := c.Now() + gap()
	for i := range pairs {
		due := start + span/time.Duration(pairs)*time.Duration(i)
		for ; nextFailure < due && ctx.Err() == nil; nextFailure += gap() {
			c.Run(max(0, nextFailure-c.Now()))
			host := c.victim(failures)
			c.Kill(host)
			c.Start(host)
			t.failures++
		}
		if err := ctx.Err(); err != nil {
			return t, err
		}
		c.Run(max(0, due-c.Now()))
		c.lookUpTwice(lookups.IntN(s.Nodes), lookups.IntN(s.Nodes), randomKey(lookups), &t)
	}
	c.Run(c.Timing().Lookup)
	return t, nil
}

// victim draws the host whose node is to fail. The bias shifts failures to the higher
// levels, and leaves their number as it is.
func (c hashTable) victim(random *rand.Rand) int {
	if c.fleet == nil || c.bias <= 1 {
		return random.IntN(len(c.Live()))
	}
	var bounds []float64
	total := 0.0
	for _, level := range c.fleet.levels() {
		total += math.Pow(c.bias, float64(level))
		bounds = append(bounds, total)
	}
	host, _ := slices.BinarySearch(bounds, total*random.Float64())
	return host
}

// lookUpTwice counts a pair once both its look-ups are over, and so leaves out
// those whose origin dies. It makes none from a node that is still joining.
func (c hashTable) lookUpTwice(a, b int, key overlay.ID, t *churnTally) {
	if !c.Member(a).Ready() || !c.Member(b).Ready() {
		return
	}
	var owners []overlay.Peer
	open := 2
	for _, from := range []int{a, b} {
		c.Node(from).Lookup(overlay.Root, key, func(path overlay.Path, err error) {
			if err == nil {
				owners = append(owners, path.Owner())
			}
			if open--; open > 0 {
				return
			}
			t.pairs++
			t.unanswered += 2 - len(owners)
			if len(owners) == 2 && owners[0] != owners[1] {
				t.disagreed++
			}
		})
	}
}

// Moves is the second experiment of §4.6: the share of keys whose owner is not
// the first one, after more and more nodes have failed and as many have joined.
// The numbers of those must rise. If rest is not zero, a first row has the keys that
// move in that time with no change at all.
func (x *Saxons) Moves(ctx context.Context, s Setting, rest time.Duration, replaced []int) (render.Table, error) {
	table := render.Table{
		Labels: []string{"overlay"}, X: "replaced",
		Figures: []render.Figure{{Name: "moved_pct", Places: 2}, {Name: "times_chord", Places: 1}, {Name: "levels_changed"}},
	}
	if rest > 0 {
		replaced = append([]int{0}, replaced...)
	}
	baseline := make([]float64, len(replaced))
	err := x.eachHashTable(ctx, s, func(c hashTable) error {
		first, err := c.owners(ctx, s, s.Lookups)
		if err != nil {
			return err
		}
		hosts, done, levels := rand.New(rand.NewPCG(s.Seed, 3)).Perm(s.Nodes), 0, c.fleet.levels()
		for i, n := range replaced {
			s.Report("replacing %d nodes", n)
			if n == 0 {
				err = c.RunPeriods(ctx, int(rest/c.Timing().Period))
			} else {
				err = c.replace(ctx, hosts[done:n], x.Settings.Tuning)
			}
			if err != nil {
				return err
			}
			done = n
			now, err := c.owners(ctx, s, s.Lookups)
			if err != nil {
				return err
			}
			moved := 100 * float64(differences(first, now)) / float64(s.Lookups)
			if c.fleet == nil {
				baseline[i] = moved
			}
			table.Rows = append(table.Rows, render.Row{Labels: []string{c.name}, X: float64(n), Figures: []float64{
				moved, ratio(moved, baseline[i]), float64(differences(levels, c.fleet.levels())),
			}})
		}
		return nil
	})
	return table, err
}

// replace gives some hosts new nodes, and waits until all is calm.
func (c hashTable) replace(ctx context.Context, hosts []int, tuning int) error {
	for _, host := range hosts {
		c.Kill(host)
		c.Start(host)
		c.Run(c.Timing().Period / 10)
	}
	const repair = 16 // periods
	if err := c.RunPeriods(ctx, max(tuning, repair)); err != nil || c.fleet == nil {
		return err
	}
	return c.fleet.settle(ctx)
}

func differences[T comparable](a, b []T) (n int) {
	for i := range a {
		if a[i] != b[i] {
			n++
		}
	}
	return n
}
