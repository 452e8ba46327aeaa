package node_test

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"log/slog"
	"math/rand/v2"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/iotest"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport/transporttest"
	"github.com/tracecluster/tracecluster/overlay/node"
	"github.com/tracecluster/tracecluster/overlay/saxons"
	"github.com/tracecluster/tracecluster/overlay/saxonsdht"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for limit := time.After(2 * time.Minute); !holds(); {
		select {
		case <-limit:
			t.Fatalf("gave up waiting for %s", what)
		case <-time.After(20 * time.Millisecond):
		}
	}
}

// retrying repeats a request while the overlay is unavailable, as a caller should.
func retrying[T any](t *testing.T, request func() (T, error)) (value T, err error) {
	t.Helper()
	eventually(t, "an answer", func() bool {
		value, err = request()
		return !errors.Is(err, node.ErrUnavailable)
	})
	return value, err
}

// A fleet is some nodes with folders. The letter of a host is its cluster.
type fleet struct {
	t       *testing.T
	server  *transporttest.Server
	configs []node.Config
	nodes   []*node.Node
}

func newFleet(t *testing.T, hosts string, adjust func(*node.Config)) *fleet {
	t.Helper()
	f := &fleet{t: t, server: transporttest.NewServer(t)}
	for host := range strings.FieldsSeq(hosts) {
		config := node.Config{
			Server: f.server.URL, Host: host, Listen: "127.0.0.1:0", DataDir: t.TempDir(),
			Timing: overlay.Timing{Period: 100 * time.Millisecond, Timeout: 2 * time.Second}, Log: slog.New(slog.DiscardHandler),
		}
		if adjust != nil {
			adjust(&config)
		}
		f.configs = append(f.configs, config)
	}
	f.start()
	return f
}

func (f *fleet) start() {
	f.t.Helper()
	f.nodes = nil
	for _, config := range f.configs {
		n, err := node.Start(f.t.Context(), config)
		check(f.t, err)
		f.t.Cleanup(func() { check(f.t, n.Kill()) })
		f.nodes = append(f.nodes, n)
	}
	for _, n := range f.nodes {
		eventually(f.t, "all to be ready and to meet", func() bool { return n.Status().Ready && len(n.Members()) == len(f.nodes)-1 })
	}
}

func (f *fleet) put(at int, name, value string) {
	f.t.Helper()
	_, err := retrying(f.t, func() (struct{}, error) {
		if value == "" {
			return struct{}{}, f.nodes[at].Delete(f.t.Context(), node.Key{Name: name})
		}
		return struct{}{}, f.nodes[at].Put(f.t.Context(), node.Key{Name: name}, []byte(value))
	})
	check(f.t, err)
}

func (f *fleet) expect(at int, name, want string) {
	f.t.Helper()
	value, err := retrying(f.t, func() ([]byte, error) { return f.nodes[at].Get(f.t.Context(), node.Key{Name: name}) })
	if string(value) != want || errors.Is(err, node.ErrNotFound) != (want == "") {
		f.t.Errorf("%s reads as %q (%v), not %q", name, value, err, want)
	}
}

func noise(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(size)}).Read(data) // it never fails
	return data
}

func (f *fleet) putBlob(at int, data []byte) node.Digest {
	f.t.Helper()
	digest, err := retrying(f.t, func() (node.Digest, error) {
		return f.nodes[at].PutBlob(f.t.Context(), bytes.NewBuffer(data), node.BlobOptions{})
	})
	if err != nil || digest != sha256.Sum256(data) {
		f.t.Fatalf("the blob is stored as %v (%v)", digest, err)
	}
	return digest
}

func (f *fleet) expectBlob(at int, want []byte) {
	f.t.Helper()
	got, err := retrying(f.t, func() ([]byte, error) {
		blob, err := f.nodes[at].OpenBlob(f.t.Context(), sha256.Sum256(want))
		if err != nil {
			return nil, err
		}
		return io.ReadAll(blob)
	})
	if err != nil || !bytes.Equal(got, want) {
		f.t.Errorf("node %d reads %d bytes of %d (%v)", at, len(got), len(want), err)
	}
}

func TestSaxonsNodesWithTheLeastConfigurationShareTheirKeys(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "a-1 a-2 a-3 b-1 b-2 b-3", func(c *node.Config) {
		*c = node.Config{Server: c.Server, Host: c.Host, Listen: c.Listen, Log: c.Log, Overlay: saxonsdht.Design(saxons.DefaultSettings())}
	})
	ids := make(map[overlay.ID]bool)
	for i, n := range f.nodes {
		ids[n.Status().ID] = true
		f.put(i, strconv.Itoa(i), "v")
		f.expect((i+1)%len(f.nodes), strconv.Itoa(i), "v")
	}
	if len(ids) != len(f.nodes) {
		t.Errorf("the nodes have the IDs %v", ids)
	}
}

func TestEverythingIsBackAfterAllAreKilledAndTheServerIsAway(t *testing.T) {
	t.Parallel()
	f, blob := newFleet(t, "a-1 a-2 b-1 c-1", nil), noise(1<<20+5)
	f.put(0, "kept", "v")
	f.put(1, "deleted", "v")
	f.put(2, "deleted", "")
	f.putBlob(3, blob)
	before := f.nodes[0].Status().Member
	f.server.GoAway(http.StatusNotFound)
	for _, n := range f.nodes {
		check(t, n.Kill())
	}
	f.start()
	for i := range f.nodes {
		f.expect(i, "kept", "v")
		f.expect(i, "deleted", "")
		f.expectBlob(i, blob)
	}
	if after := f.nodes[0].Status().Member; after != before {
		t.Errorf("the node was %v, and is %v", before, after)
	}

	check(t, f.nodes[0].Close())
	if _, err := f.nodes[0].Get(t.Context(), node.Key{Name: "kept"}); !errors.Is(err, node.ErrClosed) {
		t.Errorf("a closed node answers %v", err)
	}
	f.configs[0].Host = "a-9"
	if _, err := node.Start(t.Context(), f.configs[0]); err == nil || !strings.Contains(err.Error(), `the host "a-1"`) {
		t.Errorf("another host opens the folder: %v", err)
	}
}

func TestARefusedNodeIsOutUntilItIsAdmittedAgain(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var events []string
	f := newFleet(t, "a-1 a-2 a-3", func(c *node.Config) {
		host := c.Host
		c.OnEvent = func(e node.Event) {
			mu.Lock()
			defer mu.Unlock()
			events = append(events, strings.TrimSpace(host+" "+string(e.Kind)+" "+e.Member.Host))
		}
	})
	await := func(event string) {
		eventually(t, event, func() bool {
			mu.Lock()
			defer mu.Unlock()
			return slices.Contains(events, event)
		})
	}
	await("a-1 up a-3")
	f.server.Refuse("a-3")
	await("a-3 refused")
	await("a-1 down a-3")
	if err := f.nodes[2].Put(t.Context(), node.Key{Name: "k"}, nil); !errors.Is(err, node.ErrRefused) || f.nodes[2].Status().Ready {
		t.Errorf("the refused node answers %v", err)
	}
	f.put(0, "k", "v")
	f.server.Refuse("")
	await("a-3 readmitted")
	eventually(t, "the node to be back", func() bool { return len(f.nodes[2].Members()) == 2 })
	f.expect(2, "k", "v")
}

func TestABlobCanBeReadAnywhereFromAnyOffsetThoughFilesAreDamaged(t *testing.T) {
	t.Parallel()
	f, data := newFleet(t, "a-1 a-2 b-1 b-2 c-1 d-1", nil), append(noise(2<<20+1), make([]byte, 1<<20)...)
	digest := f.putBlob(0, data)
	var readers sync.WaitGroup
	for i := range f.nodes {
		readers.Go(func() { f.expectBlob(i, data) })
	}
	readers.Wait()

	for _, config := range []node.Config{f.configs[0], f.configs[5]} {
		files, err := filepath.Glob(filepath.Join(config.DataDir, "*", "*"))
		check(t, err)
		for _, file := range files {
			_ = os.WriteFile(file, make([]byte, 256<<10), 0o600) // a repair may have removed it
		}
	}
	f.expectBlob(5, data)

	small := noise(256<<10 + 9)
	blob, err := f.nodes[3].OpenBlob(t.Context(), f.putBlob(1, small))
	check(t, err)
	check(t, iotest.TestReader(blob, small))

	check(t, f.nodes[2].DeleteBlob(t.Context(), digest))
	if _, err := f.nodes[4].OpenBlob(t.Context(), digest); !errors.Is(err, node.ErrNotFound) {
		t.Errorf("a deleted blob opens with %v", err)
	}
	for _, n := range f.nodes {
		eventually(t, "the space to be free", func() bool { return n.Status().Disk < 300<<10 })
	}
}

func TestAnUploadGoesOnWhereItStopped(t *testing.T) {
	t.Parallel()
	f, data := newFleet(t, "a-1 b-1", func(c *node.Config) { c.DataDir = "" }), noise(17<<20)
	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	var stored []int64
	options := node.BlobOptions{Progress: func(bytes, _ int64) {
		if stored = append(stored, bytes); bytes > 0 {
			cancel()
		}
	}}
	digest, err := f.nodes[0].PutBlob(ctx, bytes.NewReader(data), options)
	if _, unseen := f.nodes[1].OpenBlob(t.Context(), digest); !errors.Is(err, context.Canceled) || !errors.Is(unseen, node.ErrNotFound) {
		t.Fatalf("the upload ends with %v, and the blob opens with %v", err, unseen)
	}
	_, err = f.nodes[1].PutBlob(t.Context(), bytes.NewReader(data), options)
	if want := []int64{0, 16 << 20, 16 << 20, 17 << 20}; err != nil || !slices.Equal(stored, want) {
		t.Errorf("the progress was %v (%v), not %v", stored, err, want)
	}
	f.expectBlob(0, data)
}

func TestABlobThatDoesNotFitIsRefusedAndLeavesNothing(t *testing.T) {
	t.Parallel()
	f := newFleet(t, "a-1 b-1", func(c *node.Config) { c.MaxDisk = 4 << 20 })
	for _, source := range []io.Reader{bytes.NewReader(noise(5 << 20)), bytes.NewBuffer(noise(5 << 20))} {
		if _, err := f.nodes[0].PutBlob(t.Context(), source, node.BlobOptions{}); !errors.Is(err, node.ErrFull) {
			t.Errorf("a %T ends with %v", source, err)
		}
	}
	f.putBlob(0, noise(2<<20))
}
