package client_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tracecluster/tracecluster/client"
)

// A hangingServer knows one RTT, and answers nothing while it hangs.
type hangingServer struct {
	hangs atomic.Bool
	calls atomic.Int64
}

func (s *hangingServer) RoundTrip(r *http.Request) (*http.Response, error) {
	if s.calls.Add(1); s.hangs.Load() {
		<-r.Context().Done()
		return nil, r.Context().Err()
	}
	w := httptest.NewRecorder()
	w.Header().Set("Content-Type", "application/json")
	_, err := io.WriteString(w, `{"version":1,"rtt_ms":5}`)
	return w.Result(), err
}

func TestOnlyOneCallWaitsForAServerThatHangs(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var server hangingServer
		c := must(client.New("http://server.test", token, &http.Client{Transport: &server}))
		must(c.RTT(t.Context(), "a", "b"))
		server.hangs.Store(true)
		began := time.Now()
		for range 100 {
			if !must(c.RTT(t.Context(), "a", "b")).Stale {
				t.Fatal("the answer should be stale")
			}
		}
		if synctest.Wait(); time.Since(began) > 2*time.Second || server.calls.Load() > 3 {
			t.Errorf("a hundred calls took %v, and the server has had %d", time.Since(began), server.calls.Load())
		}
		server.hangs.Store(false)
		for must(c.RTT(t.Context(), "a", "b")).Stale {
			if time.Sleep(time.Second); time.Since(began) > 10*time.Second {
				t.Fatal("the answers stay stale")
			}
		}
	})
}
