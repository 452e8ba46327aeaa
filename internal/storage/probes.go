package storage

import (
	"context"
	"time"

	"github.com/tracecluster/tracecluster/measure"
)

// Respite is how long a probe that was given up is not asked for again.
const Respite = 15 * time.Minute

// A request is a probe that was asked for and has no answer.
type request struct {
	measure.Probe
	deadline int64
}

const selectRequests = "SELECT host_id, target, kind, target_host, deadline FROM probes "

func scanRequest(r row) (request, error) {
	var req request
	err := r.Scan(&req.Source, addrColumn{&req.Target}, &req.Kind, &req.TargetHost, &req.deadline)
	return req, err
}

func scanProbe(r row) (measure.Probe, error) {
	req, err := scanRequest(r)
	return req.Probe, err
}

const deleteProbe = "DELETE FROM probes WHERE host_id = $1 AND target = $2 AND kind = $3 AND target_host = $4"

func probeKey(p measure.Probe) []any {
	return []any{p.Source, addrText(p.Target), string(p.Kind), p.TargetHost}
}

// Outstanding returns up to limit of the probes that are awaited from a host.
func (s *Store) Outstanding(ctx context.Context, host string, limit int, now time.Time) ([]measure.Probe, error) {
	return collect(ctx, s.reader, scanProbe,
		selectRequests+"WHERE host_id = $1 AND deadline > $2 ORDER BY target, kind, target_host LIMIT $3",
		host, now.UnixMilli(), limit)
}

// AwaitedHosts returns the hosts that have outstanding probes.
func (s *Store) AwaitedHosts(ctx context.Context, now time.Time) ([]string, error) {
	return collect(ctx, s.reader, scanValue[string], "SELECT DISTINCT host_id FROM probes WHERE deadline > $1", now.UnixMilli())
}

// clearProbes removes the probes that a host has answered. A host that is
// getting through its probes earns more time for the rest.
func (t tx) clearProbes(ctx context.Context, host string, answers []measure.Measurement, now time.Time) error {
	var traces, pings [][]any
	for _, answer := range answers {
		switch m := answer.(type) {
		case measure.Trace:
			traces = append(traces, []any{host, addrText(m.Target)})
		case measure.Ping:
			pings = append(pings, []any{host, addrText(m.Target), m.TargetHost})
		}
	}
	const toTarget = "DELETE FROM probes WHERE host_id = $1 AND target = $2 AND "
	traced, err := t.execEach(ctx, toTarget+"kind = 'trace'", traces)
	if err != nil {
		return err
	}
	pinged, err := t.execEach(ctx, toTarget+"kind IN ('ping', 'landmark') AND target_host = $3", pings)
	if err != nil || traced+pinged == 0 {
		return err
	}
	_, err = t.exec(ctx, "UPDATE probes SET deadline = $3 WHERE host_id = $1 AND deadline > $2",
		host, now.UnixMilli(), now.Add(Patience).UnixMilli())
	return err
}

// replaceProbes makes round the outstanding probes. It writes only how round
// differs from what the run saw, so that a probe answered meanwhile stays cleared.
func (t tx) replaceProbes(ctx context.Context, run *Run, round []measure.Probe, now time.Time) error {
	if _, err := t.exec(ctx, "DELETE FROM probes WHERE deadline <= $1", run.began.Add(-Respite).UnixMilli()); err != nil {
		return err
	}
	var added, withdrawn [][]any
	wanted := make(map[measure.Probe]bool, len(round))
	for _, probe := range round {
		wanted[probe] = true
		if !run.outstanding[probe] {
			added = append(added, append(probeKey(probe), now.Add(Patience).UnixMilli()))
		}
	}
	for probe := range run.outstanding {
		if !wanted[probe] {
			withdrawn = append(withdrawn, probeKey(probe))
		}
	}
	if _, err := t.execEach(ctx, deleteProbe, withdrawn); err != nil {
		return err
	}
	_, err := t.execEach(ctx, `INSERT INTO probes (host_id, target, kind, target_host, deadline)
		VALUES ($1, $2, $3, $4, $5) ON CONFLICT DO NOTHING`, added)
	return err
}
