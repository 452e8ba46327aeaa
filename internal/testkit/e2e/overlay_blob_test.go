package e2e

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strconv"
	"testing"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
)

func (l overlayLab) startDurable(t *testing.T, program, url string, i int, dir string, flags ...string) *overlayNode {
	t.Helper()
	host := l.hosts[i]
	args := append([]string{"run", "--server", url, "--host", host.Name, "--data-dir", filepath.Join(dir, host.Name)}, flags...)
	return launchNode(t, host.Command(program, args...), &http.Transport{DialContext: host.DialContext})
}

// firstNumber returns the one that a pattern's group finds in a text.
func firstNumber(t *testing.T, pattern, text string) float64 {
	t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(text)
	if match == nil {
		t.Fatalf("there is no %s in %s", pattern, text)
	}
	n, err := strconv.ParseFloat(match[1], 64)
	check(t, err)
	return n
}

// crossing returns the bytes that enter the sites while something is done, by the
// kernel's counters of their uplinks, and the time that it takes.
func (l overlayLab) crossing(t *testing.T, during func()) (bytes float64, took time.Duration) {
	t.Helper()
	count := func() (sum float64) {
		for _, u := range l.uplinks {
			sum += firstNumber(t, u.Interface()+`:\s*(\d+)`, u.gateway.Run("cat", "/proc/net/dev"))
		}
		return sum
	}
	before, began := count(), time.Now()
	during()
	took = time.Since(began).Round(100 * time.Millisecond)
	return count() - before, took
}

// fetchAtOnce fetches a file from each endpoint, and checks it.
func fetchAtOnce(t *testing.T, endpoints []endpoint, path, digest string) {
	t.Helper()
	var fetches errgroup.Group
	for _, e := range endpoints {
		fetches.Go(func() error {
			sum := sha256.New()
			status, err := e.call(t.Context(), http.MethodGet, path, nil, sum)
			if got := fmt.Sprintf("sha256:%x", sum.Sum(nil)); got != digest {
				err = errors.Join(fmt.Errorf("GET %s: %d, with the digest %s", path, status, got), err)
			}
			return err
		})
	}
	check(t, fetches.Wait())
}

func (b binaries) aBlobEntersEachClusterOnce(t *testing.T, program string) {
	t.Parallel()
	const mebibyte, otherSites = 1 << 20, 3
	lab, size := newOverlayLab(t), sized[int64](8*mebibyte, 200*mebibyte)
	_, url := b.serveSites(t, lab)
	path, digest := noiseFile(t, size)
	if *fullSize {
		lab.limitUplinks("200mbit")
		bytes, took := lab.crossing(t, func() { fetchAtOnce(t, lab.serveFile(t, path), "/", digest) })
		t.Logf("HTTP origin: %.0f MiB between sites in %v", bytes/mebibyte, took)
	}
	for _, design := range sized([]string{"whirl"}, []string{"whirl", "chord"}) {
		dir, nodes, endpoints := t.TempDir(), make([]*overlayNode, len(lab.hosts)), make([]endpoint, len(lab.hosts))
		for i := range nodes {
			nodes[i] = lab.startDurable(t, program, url, i, dir, "--overlay", design)
			endpoints[i] = nodes[i].endpoint()
		}
		awaitMembers(t, nodes...)
		awaitOneOverlay(t, nodes, "")
		for site := 0; design == "whirl" && site < len(nodes); site += 4 {
			awaitOneOverlay(t, nodes[site:site+4], "?tier=leaf")
		}
		stored, storing := lab.crossing(t, func() { succeed(t, lab.hosts[0].Command(program, "put", path)) })
		fetched, fetching := lab.crossing(t, func() { fetchAtOnce(t, endpoints, "/v1/blobs/"+digest, digest) })
		peak := 0.0
		for _, n := range nodes {
			status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", n.cmd.Process.Pid))
			check(t, err)
			peak = max(peak, firstNumber(t, `VmHWM:\s*(\d+) kB`, string(status))/1024)
			n.stop(os.Kill)
		}
		t.Logf("%s: %.0f MiB between sites in %v to store, and %.0f MiB in %v to fetch; at most %.0f MiB of memory",
			design, stored/mebibyte, storing, fetched/mebibyte, fetching, peak)
		if design == "whirl" && fetched > 1.2*otherSites*float64(size) {
			t.Errorf("that is more than one copy for each site that lacks the file")
		}
	}
}

func (l overlayLab) limitUplinks(rate string) {
	for _, u := range l.uplinks {
		for _, end := range []*netlab.Node{u.core, u.gateway} {
			end.Run("tc", "qdisc", "add", "dev", u.Interface(), "root", "tbf", "rate", rate, "burst", "256k", "latency", "50ms")
		}
	}
}

// serveFile has the first host serve a file by plain HTTP, and returns each host's way to it.
func (l overlayLab) serveFile(t *testing.T, path string) (endpoints []endpoint) {
	t.Helper()
	var listener net.Listener
	check(t, l.hosts[0].Do(func() (err error) {
		listener, err = new(net.ListenConfig).Listen(t.Context(), "tcp", l.hosts[0].Addr(netlab.IPv4).String()+":0")
		return err
	}))
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { http.ServeFile(w, r, path) })}
	go server.Serve(listener) //nolint:errcheck // it ends with Close
	t.Cleanup(func() { check(t, server.Close()) })
	for _, host := range l.hosts {
		endpoints = append(endpoints, endpoint{&http.Client{Transport: &http.Transport{DialContext: host.DialContext}}, "http://" + listener.Addr().String()})
	}
	return endpoints
}
