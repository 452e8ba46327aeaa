package fleet

import (
	"cmp"
	"context"
	"iter"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

const (
	// forPlacing is the purpose of a newcomer's probes. Their answers are stored for
	// the clustering.
	forPlacing database.Purpose = "place"
	// forLateness is the purpose of a probe that was not for the clustering, and is no longer
	// wanted. It stays until it is answered, since an answer that nobody has asked for is evidence.
	forLateness database.Purpose = "late"

	isForClustering = "purpose IN ('cluster', 'place')"
)

// handOutTime is what each probe of a round adds to the time that agents have for it.
// The server takes that long to hand a large round out and to store its answers.
const handOutTime = 250 * time.Microsecond

// A request is a probe that was asked for and has no answer. It is outstanding
// until its deadline, and given up after it.
type request struct {
	measure.Probe
	purpose  database.Purpose
	deadline time.Time
}

func readRequests(t *database.Tx, where string, args ...any) iter.Seq[request] {
	return database.Rows(t, func(r *request) []any {
		return []any{&r.Source, &r.Target, &r.Kind, &r.TargetHost, &r.purpose, &r.deadline}
	},
		"SELECT host_id, target, kind, target_host, purpose, deadline FROM probes WHERE "+where, args...)
}

const deleteProbe = "DELETE FROM probes WHERE host_id = $1 AND target = $2 AND kind = $3 AND target_host = $4"

func probeKey(p measure.Probe) []any { return []any{p.Source, p.Target, string(p.Kind), p.TargetHost} }

// addProbes passes over hosts that are silent or gone. Any other purpose gives way to the clustering's.
func addProbes(t *database.Tx, purpose database.Purpose, probes []measure.Probe, now time.Time) {
	const probesAtOnce = 10_000
	deadline := now.Add(AgentTimeout + time.Duration(len(probes))*handOutTime).UnixMilli()
	probes = slices.Compact(slices.SortedFunc(slices.Values(probes), compareProbes))
	for some := range slices.Chunk(probes, probesAtOnce) {
		t.InsertAll("probes", `WHERE (SELECT NOT silent FROM hosts WHERE id = given.host_id)
			ON CONFLICT (host_id, target, kind, target_host) DO UPDATE SET purpose = excluded.purpose, deadline = excluded.deadline
			WHERE excluded.`+isForClustering+` OR probes.deadline <= `+database.TimeLiteral(now),
			database.ColumnOf("host_id", some, func(p measure.Probe) string { return p.Source }),
			database.ColumnOf("target", some, func(p measure.Probe) string { return database.AddrText(p.Target) }),
			database.ColumnOf("kind", some, func(p measure.Probe) string { return string(p.Kind) }),
			database.ColumnOf("target_host", some, func(p measure.Probe) string { return p.TargetHost }),
			database.ColumnOf("purpose", some, func(measure.Probe) string { return string(purpose) }),
			database.ColumnOf("deadline", some, func(measure.Probe) int64 { return deadline }))
	}
}

func compareProbes(a, b measure.Probe) int {
	return cmp.Or(cmp.Compare(a.Source, b.Source), a.Target.Compare(b.Target), cmp.Compare(a.Kind, b.Kind), cmp.Compare(a.TargetHost, b.TargetHost))
}

// withdrawProbes stops asking for some probes, and returns how many were for the clustering.
func withdrawProbes(t *database.Tx, where string, args ...any) int64 {
	t.Exec("UPDATE probes SET purpose = '"+string(forLateness)+"', deadline = 0 WHERE ("+where+") AND deadline > 0 AND NOT "+isForClustering, args...)
	return t.Exec("DELETE FROM probes WHERE ("+where+") AND "+isForClustering, args...)
}

// Ask hands probes to agents outside any job. No algorithm sees their answers, and no
// version waits for them. A probe that a job is awaiting already is passed over.
func (s *Store) Ask(ctx context.Context, purpose database.Purpose, probes []measure.Probe, now time.Time) error {
	return s.DB.Write(ctx, func(t *database.Tx) {
		claim(t, "UPDATE progress SET asks = asks + 1")
		addProbes(t, purpose, probes, now)
	})
}

// TakeAnswers returns and removes the answers to what was asked for a purpose with [Store.Ask].
func (s *Store) TakeAnswers(ctx context.Context, purpose database.Purpose) (answers []database.Measurement, err error) {
	read := s.DB.Read(ctx)
	if answers = slices.Collect(answersFor(read, purpose)); len(answers) == 0 || read.Err() != nil {
		return nil, read.Err()
	}
	return answers, s.DB.Write(ctx, func(t *database.Tx) {
		var keys [][]any
		for _, row := range answers {
			keys = append(keys, []any{row.Key().MeasuredAt, row.Digest[:]})
		}
		t.ExecEach("DELETE FROM measurements WHERE measured_at = $1 AND digest = $2", keys)
	})
}

func answersFor(t *database.Tx, purpose database.Purpose) iter.Seq[database.Measurement] {
	return t.Measurements("purpose = $1 AND purpose NOT IN ('import', 'cluster')", purpose) // as the index has it
}

// A probeQuery asks for the probes that are awaited from a host.
type probeQuery struct {
	host   string
	now    time.Time
	probes []measure.Probe
}

// Outstanding returns up to limit of the probes that are awaited from a host. It waits while
// the answers to earlier ones are queueing, so that probes go out no faster than they can be stored.
func (s *Store) Outstanding(ctx context.Context, host string, limit int, now time.Time) ([]measure.Probe, error) {
	q := &probeQuery{host: host, now: now}
	if err := s.probeQueries.Do(ctx, q); err != nil {
		return nil, err
	}
	slices.SortFunc(q.probes, compareProbes)
	return q.probes[:min(len(q.probes), limit)], nil
}

func (s *Store) queryProbes(ctx context.Context, queries []*probeQuery) error {
	if err := s.calls.AwaitRoom(ctx); err != nil {
		return err
	}
	var hosts []string
	byHost := make(map[string][]*probeQuery)
	for _, q := range queries {
		hosts, byHost[q.host] = append(hosts, q.host), append(byHost[q.host], q)
	}
	t := s.DB.Read(ctx)
	where, arg := t.Among("host_id", hosts)
	for req := range readRequests(t, where, arg) {
		for _, q := range byHost[req.Source] {
			if req.deadline.After(q.now) {
				q.probes = append(q.probes, req.Probe)
			}
		}
	}
	return t.Err()
}

// AwaitedHosts returns the hosts that have outstanding probes, in byte order.
func (s *Store) AwaitedHosts(ctx context.Context, now time.Time) ([]string, error) {
	t := s.DB.Read(ctx)
	// Grouping by an expression keeps the database from walking all of the primary key.
	hosts := database.Rows(t, database.Value[string], "SELECT DISTINCT host_id || '' FROM probes WHERE deadline > $1", now)
	return slices.Sorted(hosts), t.Err()
}
