package remote_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
)

func TestACommandWaitsOutAShortRetryAfterButNotALongOne(t *testing.T) {
	for retryAfter, wantCalls := range map[string]int64{"1": 2, "300": 1} {
		var calls atomic.Int64
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if body, _ := io.ReadAll(r.Body); !strings.Contains(string(body), "reader") {
				t.Errorf("the body is %q", body)
			}
			w.Header().Set("Content-Type", "application/json")
			if calls.Add(1) == 1 {
				w.Header().Set("Retry-After", retryAfter)
				w.WriteHeader(http.StatusTooManyRequests)
			}
			_, _ = io.WriteString(w, "{}")
		}))
		defer server.Close()
		client, err := (&remote.Flags{URL: server.URL}).Client()
		if err != nil {
			t.Fatal(err)
		}
		began := time.Now()
		_, err = client.CreateTokenWithResponse(t.Context(), api.TokenRequest{Role: api.RoleReader})
		if calls.Load() != wantCalls || (err == nil) != (wantCalls == 2) || err == nil && time.Since(began) < time.Second {
			t.Errorf("Retry-After %s: %d calls in %v, and %v", retryAfter, calls.Load(), time.Since(began), err)
		}
	}
}
