package betweenness

import (
	"context"
	"math/rand/v2"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
)

// batchSize is how many sources are summed before the sum joins the total. It
// is fixed, since the grouping of a sum decides how it is rounded.
const batchSize = 64

// A source is a node to search from, and the factor for what is found.
type source struct {
	node   int32
	weight float64
}

// chooseSources returns every class or, if there are more than a positive
// number of samples, a draw in which every node of the graph is as likely to be
// represented as any other.
func (c *core) chooseSources(samples int, random rand.Source) []source {
	const once = 0.5 // each pair is met from both its ends
	sources := make([]source, 0, len(c.classes))
	if samples <= 0 || samples >= len(c.classes) {
		for v, class := range c.classes {
			sources = append(sources, source{int32(v), class.behind * once})
		}
		return sources
	}
	upTo, total := make([]int, len(c.classes)), 0
	for v, class := range c.classes {
		total += int(class.behind)
		upTo[v] = total
	}
	draws, picker := make([]int, len(c.classes)), rand.New(random)
	for range samples {
		v, _ := slices.BinarySearch(upTo, 1+picker.IntN(total))
		draws[v]++
	}
	for v, n := range draws {
		if n > 0 {
			sources = append(sources, source{int32(v), float64(n) * float64(total) / float64(samples) * once})
		}
	}
	return sources
}

// sumDependencies returns the score that sources give to a member of each
// class. Batches run on every core, and join the total in their own order.
func (c *core) sumDependencies(ctx context.Context, sources []source) ([]float64, error) {
	total := make([]float64, c.size())
	if len(sources) <= batchSize {
		newSearch(c).addDependencies(ctx, sources, total)
		return total, ctx.Err()
	}

	batches := slices.Collect(slices.Chunk(sources, batchSize))
	turns := make([]chan struct{}, len(batches)+1)
	for i := range turns {
		turns[i] = make(chan struct{})
	}
	close(turns[0])
	var taken atomic.Int64
	var workers sync.WaitGroup
	for range min(runtime.GOMAXPROCS(0), len(batches)) {
		workers.Go(func() {
			s, sum := newSearch(c), make([]float64, c.size())
			for i := taken.Add(1) - 1; i < int64(len(batches)); i = taken.Add(1) - 1 {
				s.addDependencies(ctx, batches[i], sum)
				<-turns[i]
				for v, score := range sum {
					total[v] += score
				}
				close(turns[i+1])
				if clear(sum); ctx.Err() != nil {
					return
				}
			}
		})
	}
	workers.Wait()
	return total, ctx.Err()
}
