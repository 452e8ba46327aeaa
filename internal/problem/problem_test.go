package problem_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/tracecluster/tracecluster/internal/problem"
)

func TestAProblemIsWrittenWithItsStatusAndTheCallersHeaders(t *testing.T) {
	w := httptest.NewRecorder()
	w.Header().Set("Retry-After", "1")
	problem.Write(w, problem.New(http.StatusTooManyRequests, "over %d calls", 5))
	const want = `{"detail":"over 5 calls","status":429,"title":"Too Many Requests"}` + "\n"
	if w.Code != http.StatusTooManyRequests || w.Body.String() != want ||
		w.Header().Get("Content-Type") != "application/problem+json" || w.Header().Get("Retry-After") != "1" {
		t.Errorf("got %d %v %s", w.Code, w.Header(), w.Body)
	}
}
