package e2e

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net/http"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"
)

// An endpoint is a node's HTTP interface, for goroutines other than the test's own.
type endpoint struct {
	client *http.Client
	url    string
}

func (n *overlayNode) endpoint() endpoint { return endpoint{n.client, n.expect(servingAt)} }

// call copies the body of an answer to out, and returns the status.
func (e endpoint) call(ctx context.Context, method, path string, body io.Reader, out io.Writer) (int, error) {
	req, err := http.NewRequestWithContext(ctx, method, e.url+path, body)
	if err != nil {
		return 0, err
	}
	resp, err := e.client.Do(req)
	if err != nil {
		return 0, err
	}
	_, err = io.Copy(out, resp.Body)
	return resp.StatusCode, errors.Join(err, resp.Body.Close())
}

// metric returns a figure from a node's /metrics.
func (n *overlayNode) metric(name string) float64 {
	n.t.Helper()
	_, text := n.call(http.MethodGet, "/metrics", "")
	match := regexp.MustCompile(`(?m)^` + name + ` (\S+)$`).FindStringSubmatch(text)
	if match == nil {
		n.t.Fatalf("there is no metric %s", name)
	}
	value, err := strconv.ParseFloat(match[1], 64)
	check(n.t, err)
	return value
}

func awaitRepairs(t *testing.T, nodes ...*overlayNode) {
	t.Helper()
	eventually(t, "the repairs to end", func() bool {
		return !slices.ContainsFunc(nodes, func(n *overlayNode) bool { return readJSON[struct{ Repairing bool }](n, "/v1/node").Repairing })
	})
}

func valueOf(key int) string { return fmt.Sprintf("%0100d", key) }

// A readLoad reads random keys without pause, as through a load balancer.
type readLoad struct {
	reads atomic.Int64
	// through is locked for reading during each request, so a node can be taken out.
	mu      sync.RWMutex
	through []endpoint
}

func (l *readLoad) use(nodes ...*overlayNode) {
	var through []endpoint
	for _, n := range nodes {
		through = append(through, n.endpoint())
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.through = through
}

// run ends with ctx, or at the first read that fails. It repeats none.
func (l *readLoad) run(ctx context.Context, keys int) error {
	for ; ctx.Err() == nil; l.reads.Add(1) {
		var value strings.Builder
		key := rand.IntN(keys)
		l.mu.RLock()
		status, err := l.through[rand.IntN(len(l.through))].call(ctx, http.MethodGet, fmt.Sprint("/v1/keys/", key), nil, &value)
		l.mu.RUnlock()
		if value.String() != valueOf(key) && ctx.Err() == nil {
			return errors.Join(fmt.Errorf("key %d reads as %d %q", key, status, &value), err)
		}
	}
	return nil
}

// rate returns the reads in a second while something is done.
func (l *readLoad) rate(during func()) float64 {
	began, before := time.Now(), l.reads.Load()
	during()
	return float64(l.reads.Load()-before) / time.Since(began).Seconds()
}

func (b binaries) aRollingRestartFailsNoRead(t *testing.T, program string) {
	t.Parallel()
	keys, span := sized(500, 250_000), sized(0, 15*time.Second)
	f, nodes := b.newTownFleet(t, 1, 2, 3, 1, 2, 3), make([]*overlayNode, 3)
	for host := range nodes {
		nodes[host] = f.startDurable(program, host)
	}
	awaitMembers(t, nodes...)
	var load readLoad
	load.use(nodes...)
	began := time.Now()
	writes, ctx := errgroup.WithContext(t.Context())
	writes.SetLimit(64)
	for key := 0; key < keys && ctx.Err() == nil; key++ {
		writes.Go(func() error {
			status, err := load.through[key%3].call(ctx, http.MethodPut, fmt.Sprint("/v1/keys/", key), strings.NewReader(valueOf(key)), io.Discard)
			if status != http.StatusNoContent {
				err = errors.Join(fmt.Errorf("writing key %d: status %d", key, status), err)
			}
			return err
		})
	}
	check(t, writes.Wait())
	t.Logf("%d keys written at %.0f a second", keys, float64(keys)/time.Since(began).Seconds())
	awaitRepairs(t, nodes...)

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var readers errgroup.Group
	for range sized(1, 8) {
		readers.Go(func() error { return load.run(ctx, keys) })
	}
	before := load.rate(func() { time.Sleep(span) })
	during := load.rate(func() {
		for host, signal := range []os.Signal{syscall.SIGTERM, os.Kill, syscall.SIGTERM} {
			load.use(slices.Concat(nodes[:host], nodes[host+1:])...)
			nodes[host].stop(signal)
			began := time.Now()
			nodes[host] = f.startDurable(program, host)
			awaitReady(t, nodes[host])
			t.Logf("ready %v after the signal %q", time.Since(began).Round(time.Millisecond), signal)
		}
		load.use(nodes...)
	})
	after := load.rate(func() { time.Sleep(span) })
	stop()
	check(t, readers.Wait())
	if *fullSize {
		t.Logf("reads a second: %.0f before, %.0f during and %.0f after", before, during, after)
	}
	awaitRepairs(t, nodes...)
	for host, n := range nodes {
		if sent := n.metric("tracecluster_node_repaired_keys_total"); sent > 0 || during == 0 {
			t.Errorf("node %d sent %.0f keys though none changed, at %.0f reads a second", host, sent, during)
		}
	}
	if *fullSize {
		logIdleCost(t, nodes)
	}
}

func logIdleCost(t *testing.T, nodes []*overlayNode) {
	t.Helper()
	const cpu, span = "process_cpu_seconds_total", time.Minute
	var before []float64
	for _, n := range nodes {
		before = append(before, n.metric(cpu))
	}
	time.Sleep(span)
	for i, n := range nodes {
		t.Logf("node %d at rest: %.2f%% of a core, and %.0f MiB", i, 100*(n.metric(cpu)-before[i])/span.Seconds(), n.metric("process_resident_memory_bytes")/(1<<20))
	}
}

// A writeLoad writes and deletes keys of its own, one after another, and notes what
// each may hold: the last value that was acknowledged, or any that came after.
type writeLoad struct {
	possible     map[string][]string
	writes, acks int
}

func (l *writeLoad) run(ctx context.Context, name int, through func() endpoint) {
	l.possible = make(map[string][]string)
	for ; ctx.Err() == nil; time.Sleep(50 * time.Millisecond) {
		l.writes++
		path, method, value := fmt.Sprintf("/v1/keys/%d-%d", name, rand.IntN(300)), http.MethodPut, strconv.Itoa(l.writes)
		if l.writes%4 == 0 {
			method, value = http.MethodDelete, ""
		}
		status, err := through().call(context.WithoutCancel(ctx), method, path, strings.NewReader(value), io.Discard)
		switch {
		case status == http.StatusNoContent:
			l.possible[path] = []string{value}
			l.acks++
		case l.possible[path] != nil && !errors.Is(err, syscall.ECONNREFUSED):
			l.possible[path] = append(l.possible[path], value)
		}
	}
}

func (b binaries) killsAndPartitionsLoseNothing(t *testing.T, program string) {
	t.Parallel()
	lab, dir := newOverlayLab(t), t.TempDir()
	server, url := b.serveSites(t, lab)
	nodes, endpoints := make([]*overlayNode, 8), make([]endpoint, 8)
	start := func(i int) {
		nodes[i] = lab.startDurable(t, program, url, 2*i, dir)
	}
	for i := range nodes {
		start(i)
		endpoints[i] = nodes[i].endpoint()
	}
	awaitMembers(t, nodes...)
	server.stop(os.Kill)

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	var writers sync.WaitGroup
	loads := make([]writeLoad, 16)
	for i := range loads {
		writers.Go(func() { loads[i].run(ctx, i, func() endpoint { return endpoints[rand.IntN(len(endpoints))] }) })
	}
	random := rand.New(rand.NewPCG(1, 0))
	for range 200 {
		site, victims := lab.uplinks[random.IntN(len(lab.uplinks))], random.Perm(len(nodes))[:1+random.IntN(3)]
		switch kind := random.IntN(30); {
		case kind == 0:
			victims = random.Perm(len(nodes))
		case kind < 10:
			victims = nil
			site.gateway.Filter("forward", "drop")
		}
		for _, i := range victims {
			nodes[i].stop(os.Kill)
		}
		time.Sleep(time.Duration(random.IntN(1<<random.IntN(4)*1000)) * time.Millisecond)
		for _, i := range victims {
			start(i)
		}
		site.gateway.Run("nft", "flush ruleset")
		time.Sleep(time.Duration(random.IntN(2000)) * time.Millisecond)
	}
	stop()
	writers.Wait()

	awaitMembers(t, nodes...)
	writes, acks := 0, 0
	for i, load := range loads {
		writes, acks = writes+load.writes, acks+load.acks
		for path, possible := range load.possible {
			status, value := nodes[i%len(nodes)].call(http.MethodGet, path, "")
			if status == http.StatusNotFound {
				value = ""
			}
			if !slices.Contains(possible, value) {
				t.Errorf("GET %s: got %d %q, want one of %q", path, status, value, possible)
			}
		}
	}
	t.Logf("%d of %d writes were acknowledged", acks, writes)
}
