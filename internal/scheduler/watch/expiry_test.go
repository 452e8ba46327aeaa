package watch

import (
	"errors"
	"log/slog"
	"slices"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
)

func TestMain(m *testing.M) { pgtest.Main(m) }

func TestHistoryAndEndedIncidentsExpire(t *testing.T) {
	pgtest.AndSQLite(t, func(t *testing.T, name string) {
		store, err := fleet.Open(t.Context(), name)
		if err != nil {
			t.Fatal(err)
		}
		now := time.Date(2026, 1, 10, 12, 0, 0, 0, time.UTC)
		today, lastWeek := now.Add(-10*time.Hour), now.AddDate(0, 0, -7)
		j := &judge{Service: &Service{Config: Config{
			Settings: Settings{Retention: 24 * time.Hour}, Store: store, Log: slog.New(slog.DiscardHandler), Now: func() time.Time { return now },
		}}}
		j.incidents = map[string]incident.Incident{
			"open": {ID: "open", Start: lastWeek}, "recent": {ID: "recent", Start: lastWeek, End: today}, "old": {ID: "old", Start: lastWeek, End: lastWeek},
		}
		j.history, j.unsaved = []historyRow{{"new", now, Tally{}}, {"recent", today, Tally{}}, {"old", lastWeek, Tally{}}}, true
		err = errors.Join(j.begin(t.Context()), j.save(t.Context()), j.expire(t.Context()))

		read := store.DB.Read(t.Context())
		for query, want := range map[string][]string{
			"SELECT id FROM incidents":                                 {"open", "recent"},
			"SELECT cluster_id FROM watch_history WHERE step_s = 60":   {"new"},
			"SELECT cluster_id FROM watch_history WHERE step_s = 3600": {"new", "recent"},
		} {
			if got := database.Collect(read, database.Value[string], query+" ORDER BY 1"); !slices.Equal(got, want) {
				t.Errorf("%s: %v, want %v", query, got, want)
			}
		}
		if err := errors.Join(err, read.Err(), store.Close()); err != nil {
			t.Error(err)
		}
	})
}
