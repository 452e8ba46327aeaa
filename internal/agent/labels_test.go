package agent

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tracecluster/tracecluster/internal/topology/label"
)

func TestLabelsAreSentOnceForEachStartAndEnrolmentAndTakenAwayOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.runFor(time.Minute)
		r.config.Labels = label.Set{"rack": "r1"}
		time.AfterFunc(30*time.Second, func() {
			r.mu.Lock()
			defer r.mu.Unlock()
			r.token = "the host was forgotten"
		})
		r.runFor(time.Minute)
		r.config.Labels = nil
		r.runFor(time.Minute)
		r.runFor(time.Minute)
		if want := []string{`{"labels":{"rack":"r1"}}`, `{"labels":{"rack":"r1"}}`, `{"labels":{}}`}; !slices.Equal(r.labels, want) {
			t.Errorf("it sent %q, want %q", r.labels, want)
		}
	})
}
