package load

import (
	"context"
	"errors"
	"math/rand/v2"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
)

// lookUpEvery paces the look-ups. Each starts on time, however slow the last one is.
const lookUpEvery = 20 * time.Millisecond

// Latencies are in rising order.
type Latencies []time.Duration

// Percentile returns 0 if there are none.
func (l Latencies) Percentile(p int) time.Duration {
	if len(l) == 0 {
		return 0
	}
	return l[(len(l)-1)*p/100]
}

// TimeLookUps asks for the clusters of random hosts, until stop is called. An answer
// that a host has none yet counts as any other, and a call that fails counts as a call that timed out.
func TimeLookUps(ctx context.Context, client *api.ClientWithResponses, hosts []clustering.Host) (stop func() Latencies) {
	var mu sync.Mutex
	var latencies Latencies
	var calls sync.WaitGroup
	pacing, stopPacing := context.WithCancel(ctx)
	calls.Go(func() {
		for pause(pacing, lookUpEvery) {
			calls.Go(func() {
				took := timeLookUp(ctx, client, hosts[rand.IntN(len(hosts))].ID)
				mu.Lock()
				defer mu.Unlock()
				latencies = append(latencies, took)
			})
		}
	})
	return func() Latencies {
		stopPacing()
		calls.Wait()
		slices.Sort(latencies)
		return latencies
	}
}

func timeLookUp(ctx context.Context, client *api.ClientWithResponses, host string) time.Duration {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), callTimeout)
	defer cancel()
	began := time.Now()
	_, err := client.GetHostClusterWithResponse(ctx, host)
	if problem, ok := errors.AsType[*api.Problem](err); err != nil && (!ok || problem.Status != http.StatusNotFound) {
		return callTimeout
	}
	return time.Since(began)
}
