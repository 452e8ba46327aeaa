package scheduler

import (
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

func TestAStepThatACrashLeftRunningIsClearedAway(t *testing.T) {
	t.Parallel()
	h := newHarness(t, pgtest.URL(t), Settings{})
	h.Now = time.Now
	var id int64
	check(t, h.Store.DB.Write(t.Context(), func(tx *database.Tx) {
		tx.Scan([]any{&id}, `INSERT INTO river_job (kind, args, queue, state, attempt, max_attempts, attempted_at)
			VALUES ('step', '{"job":"cluster","number":1}', 'steps', 'running', 1, 1, now() - interval '1 day') RETURNING id`)
	}))
	ended := make(chan struct{})
	go func() { h.Run(t.Context()); close(ended) }()
	t.Cleanup(func() { <-ended })
	for state, deadline := "running", time.After(2*time.Minute); state == "running"; {
		select {
		case <-h.loaded:
		case <-deadline:
			t.Fatal("the step is still running")
		}
		read := h.Store.DB.Read(t.Context())
		read.Scan([]any{&state}, "SELECT state::text FROM river_job WHERE id = $1", id)
		check(t, read.Err())
	}
}
