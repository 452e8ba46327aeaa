package fleet

import (
	"context"
	"iter"
	"net/netip"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// forPlacing is the purpose of a newcomer's probes. Their answers are stored for
// the clustering.
const forPlacing database.Purpose = "place"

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

// Outstanding returns up to limit of the probes that are awaited from a host.
func (s *Store) Outstanding(ctx context.Context, host string, limit int, now time.Time) (probes []measure.Probe, err error) {
	t := s.DB.Read(ctx)
	for req := range readRequests(t, "host_id = $1 AND deadline > $2 ORDER BY target, kind, target_host LIMIT $3", host, now, limit) {
		probes = append(probes, req.Probe)
	}
	return probes, t.Err()
}

// AwaitedHosts returns the hosts that have outstanding probes.
func (s *Store) AwaitedHosts(ctx context.Context, now time.Time) ([]string, error) {
	t := s.DB.Read(ctx)
	return database.Collect(t, database.Value[string], "SELECT DISTINCT host_id FROM probes WHERE deadline > $1", now), t.Err()
}

// A target is what a probe and its answer have in common.
type target struct {
	addr   netip.Addr
	host   string // of a ping
	traced bool
}

func (r request) target() target {
	if r.Kind == measure.ProbeTrace {
		return target{addr: r.Target, traced: true}
	}
	return target{addr: r.Target, host: r.TargetHost}
}

func targetOf(m measure.Measurement) target {
	switch m := m.(type) {
	case measure.Trace:
		return target{addr: m.Target, traced: true}
	case measure.Ping:
		return target{addr: m.Target, host: m.TargetHost}
	default:
		return target{}
	}
}

// clearProbes removes the probes that a host has answered, and gives each row its
// purpose. A host that is getting through its probes earns more time for the rest.
//
// It reports whether any row is for a full run. A newcomer's answers and an audit's
// are taken in by steps of their own.
func clearProbes(t *database.Tx, host string, rows []database.Measurement, now time.Time) (forRun bool) {
	open := make(map[target][]request)
	for req := range readRequests(t, "host_id = $1 ORDER BY deadline DESC", host) {
		open[req.target()] = append(open[req.target()], req)
	}
	var answered [][]any
	for i, row := range rows {
		purpose := database.ForClustering
		for n, req := range open[targetOf(row.Measurement)] {
			// A job whose probe is cleared by another's answer asks again.
			if answered = append(answered, probeKey(req.Probe)); n == 0 {
				purpose = req.purpose
			}
		}
		if forRun = forRun || purpose == database.ForClustering; purpose == forPlacing {
			purpose = database.ForClustering
		}
		rows[i].Purpose = purpose
	}
	if t.ExecEach(deleteProbe, answered) > 0 {
		t.Exec("UPDATE probes SET deadline = $3 WHERE host_id = $1 AND deadline > $2", host, now, now.Add(AgentTimeout))
	}
	return forRun
}
