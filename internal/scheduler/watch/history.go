package watch

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/watchapi"
)

const (
	// The history has a row for each minute of the last fineRetention, and for each hour of the retention.
	fineStep, coarseStep = time.Minute, time.Hour
	fineRetention        = 6 * time.Hour
	// historyClusters is the number of clusters that have one, which bounds the disk (BenchmarkWatching).
	historyClusters = 2000
	// maxUnsavedRows bounds the memory while the database is down.
	maxUnsavedRows = 100 * historyClusters
)

type historyRow struct {
	cluster string
	time    time.Time
	Tally
}

func (j *judge) noteHistory(tallies map[*tree.Node]Tally, now time.Time) {
	clusters := slices.SortedFunc(maps.Keys(tallies), func(a, b *tree.Node) int { return cmp.Or(b.Size-a.Size, cmp.Compare(a.ID, b.ID)) })
	for _, n := range clusters[:min(len(clusters), historyClusters)] {
		if tallies[n].Sent > 0 && len(j.history) < maxUnsavedRows {
			j.history = append(j.history, historyRow{n.ID, now, tallies[n]})
		}
	}
}

// addHistory adds to both steps at once, so that nothing is left to roll up later.
func addHistory(t *database.Tx, rows []historyRow) {
	for _, step := range []time.Duration{fineStep, coarseStep} {
		sums := map[historyRow]Tally{}
		for _, row := range rows {
			key := historyRow{cluster: row.cluster, time: row.time.Truncate(step).UTC()}
			sums[key] = sums[key].plus(row.Tally)
		}
		keys := slices.Collect(maps.Keys(sums))
		if len(keys) == 0 {
			return
		}
		sum := func(name string, field func(Tally) int64) database.Column {
			return database.ColumnOf(name, keys, func(key historyRow) int64 { return field(sums[key]) })
		}
		t.InsertAll("watch_history", `WHERE true ON CONFLICT (step_s, cluster_id, began_at) DO UPDATE SET
			sent = watch_history.sent + excluded.sent, lost = watch_history.lost + excluded.lost, rtts = watch_history.rtts + excluded.rtts,
			rtt_us = watch_history.rtt_us + excluded.rtt_us, rise_us = watch_history.rise_us + excluded.rise_us`,
			database.ColumnOf("step_s", keys, func(historyRow) int64 { return int64(step.Seconds()) }),
			database.ColumnOf("cluster_id", keys, func(key historyRow) string { return key.cluster }),
			database.ColumnOf("began_at", keys, func(key historyRow) int64 { return key.time.UnixMilli() }),
			sum("sent", func(t Tally) int64 { return t.Sent }), sum("lost", func(t Tally) int64 { return t.Lost }),
			sum("rtts", func(t Tally) int64 { return t.RTTs }), sum("rtt_us", func(t Tally) int64 { return t.RTTMicros }),
			sum("rise_us", func(t Tally) int64 { return t.RiseMicros }))
	}
}

// History returns that of a cluster over some time until now.
func (s *Service) History(ctx context.Context, cluster string, span time.Duration) (watchapi.History, error) {
	step := fineStep
	if span > fineRetention {
		step = coarseStep
	}
	t, history := s.Store.DB.Read(ctx), watchapi.History{StepSeconds: int(step.Seconds()), Points: []watchapi.HistoryPoint{}}
	for row := range database.Rows(t, func(r *historyRow) []any {
		return []any{&r.time, &r.Sent, &r.Lost, &r.RTTs, &r.RTTMicros, &r.RiseMicros}
	},
		"SELECT began_at, sent, lost, rtts, rtt_us, rise_us FROM watch_history WHERE step_s = $1 AND cluster_id = $2 AND began_at >= $3 ORDER BY began_at",
		history.StepSeconds, cluster, s.Now().Add(-span).Truncate(step)) {
		history.Points = append(history.Points, watchapi.HistoryPoint{Time: row.time, Sent: row.Sent, Lost: row.Lost, RTT: row.RTT(), RiseMS: row.RiseMS()})
	}
	return history, t.Err()
}
