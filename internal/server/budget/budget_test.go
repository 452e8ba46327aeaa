package budget

import (
	"bytes"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"github.com/tracecluster/tracecluster/api"
)

// A countedBody has a length, and counts those that have begun to be read.
type countedBody struct {
	io.Reader
	begin func()
}

func (b countedBody) Read(p []byte) (int, error) {
	b.begin()
	return b.Reader.Read(p)
}

func TestLargeBodiesWaitUnreadAndHoldUpNoSmallerOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		bodies, largest := NewBodies(), make([]byte, api.MaxUploadBytes)
		var begun, busy atomic.Int64
		var callers sync.WaitGroup
		for range 10 {
			callers.Go(func() {
				r := httptest.NewRequestWithContext(t.Context(), "POST", "/", countedBody{bytes.NewReader(largest), sync.OnceFunc(func() { begun.Add(1) })})
				r.ContentLength = api.MaxUploadBytes
				if errors.Is(bodies.Use(r, func([]byte) error { time.Sleep(2 * longestWait); return nil }), errBusy) {
					busy.Add(1)
				}
			})
			synctest.Wait()
		}
		if begun.Load() != largeRoom/api.MaxUploadBytes {
			t.Errorf("%d bodies are being read", begun.Load())
		}
		for _, size := range []int{10, mediumBody} {
			began, got := time.Now(), 0
			r := httptest.NewRequestWithContext(t.Context(), "POST", "/", strings.NewReader(strings.Repeat("x", size)))
			if err := bodies.Use(r, func(body []byte) error { got = len(body); return nil }); err != nil || got != size || time.Since(began) > 0 {
				t.Errorf("%d of %d bytes after %v: %v", got, size, time.Since(began), err)
			}
		}
		if callers.Wait(); busy.Load() < 8 {
			t.Errorf("%d were told to try again", busy.Load())
		}
	})
}

func TestBodiesThatWaitDoNotBlockTheirHTTP2Connection(t *testing.T) {
	bodies := NewBodies()
	server := httptest.NewUnstartedServer(CutStalls(10 * time.Second)(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if err := bodies.Use(r, func([]byte) error { return nil }); err != nil || r.ProtoMajor != 2 {
			t.Errorf("over %s: %v", r.Proto, err)
		}
	})))
	server.EnableHTTP2, server.Config.HTTP2 = true, HTTP2()
	server.StartTLS()
	defer server.Close()
	post := func(body []byte) {
		req, _ := http.NewRequestWithContext(t.Context(), http.MethodPost, server.URL, bytes.NewReader(body))
		resp, err := server.Client().Do(req)
		if err != nil || resp.Body.Close() != nil {
			t.Error(err)
		}
	}
	post(nil) // so that the others share its connection
	var callers sync.WaitGroup
	body := make([]byte, largeRoom/4)
	for range 12 {
		callers.Go(func() { post(body) })
	}
	callers.Wait()
}

func TestAnAnswerThatIsNotReadIsCutOff(t *testing.T) {
	t.Parallel()
	written := make(chan int, 1)
	server := httptest.NewUnstartedServer(CutStalls(100 * time.Millisecond)(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		n, _ := w.Write(make([]byte, 64<<20))
		written <- n
	})))
	server.Listener = Listener{server.Listener}
	server.Start()
	defer server.Close()
	req, err := http.NewRequestWithContext(t.Context(), http.MethodGet, server.URL, nil)
	if err != nil {
		t.Fatal(err)
	}
	resp, err := server.Client().Do(req)
	if err != nil {
		t.Fatal(err)
	}
	defer resp.Body.Close() //nolint:errcheck // it was never read
	// Left alone, Linux takes some megabytes.
	if n := <-written; n > 1<<20 {
		t.Errorf("the kernels took %d bytes", n)
	}
}

func TestTheLowestMemoryCapIsFound(t *testing.T) {
	for name, test := range map[string]struct {
		files map[string]string
		want  int64
	}{
		"no groups": {},
		"a parent's": {map[string]string{
			"proc/self/cgroup": "0::/a/b\n", "sys/fs/cgroup/a/b/memory.max": "max\n", "sys/fs/cgroup/a/memory.max": "512\n",
		}, 512},
		"a container's, in version 1": {map[string]string{
			"proc/self/cgroup": "5:cpu:/x\n4:memory:/docker/c\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "256\n",
		}, 256},
		"none, in version 1": {map[string]string{
			"proc/self/cgroup": "4:memory:/\n", "sys/fs/cgroup/memory/memory.limit_in_bytes": "9223372036854771712\n",
		}, 0},
	} {
		root := fstest.MapFS{}
		for file, text := range test.files {
			root[file] = &fstest.MapFile{Data: []byte(text)}
		}
		if got := memoryCap(root); got != test.want {
			t.Errorf("%s: got %d, want %d", name, got, test.want)
		}
	}
}
