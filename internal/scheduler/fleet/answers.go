package fleet

import (
	"context"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/internal/server/records"
	"github.com/tracecluster/tracecluster/measure"
)

// An upload is an agent's own measurements, and what has come of them.
type upload struct {
	host string
	now  time.Time
	rows []database.Measurement
	// isClones says that they come from a machine that only has the host's identity.
	isClones bool

	added   int
	changed bool
}

// Answer stores an agent's own measurements, each for its probe's purpose, and
// clears the probes that they answer. It returns how many were not there before,
// and whether there is a change that the clustering must take in. What a clone
// sends is stored, and never clustered.
func (s *Store) Answer(ctx context.Context, id string, answers []records.Record, now time.Time) (added int, changed bool, err error) {
	var u *upload
	err = s.write(ctx, &call{host: id, now: now, apply: func(b *callBatch, host *hostRow) error {
		u = &upload{host: id, now: now, rows: database.RowsOf(answers, forNothing, now, now.UnixMicro())}
		u.isClones = slices.ContainsFunc(answers, func(r records.Record) bool { return host.pollers.isClones(r.From().SourceAddr, host.Host, now) })
		if b.uploads = append(b.uploads, u); !u.isClones && !b.presence.extend(host, now) {
			u.changed = b.noteCall(host, host.Presence, now)
		}
		return nil
	}})
	if err != nil {
		return 0, false, err
	}
	return u.added, u.changed, nil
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

func (b *callBatch) storeUploads() {
	if len(b.uploads) == 0 {
		return
	}
	work := b.clearProbes()
	var rows []database.Measurement
	for _, u := range b.uploads {
		rows = append(rows, u.rows...)
	}
	isNew := b.InsertMeasurements(rows)
	for _, u := range b.uploads {
		kinds := make(map[database.ChangeKind]bool)
		for i := range u.rows {
			if row := &u.rows[i]; isNew[row.Digest] {
				u.added, kinds[work[row]], isNew[row.Digest] = u.added+1, true, false
			}
		}
		delete(kinds, "")
		for kind := range kinds {
			u.changed = true
			b.noteChange(kind, u.host)
		}
	}
}

// clearProbes removes the probes that the uploads answer, and gives each row its purpose. It
// returns the work that each calls for. A host that is getting through its probes earns
// more time for the rest.
func (b *callBatch) clearProbes() map[*database.Measurement]database.ChangeKind {
	var hosts []string
	for _, u := range b.uploads {
		hosts = append(hosts, u.host)
	}
	open := make(map[string][]request)
	where, arg := b.Among("host_id", hosts)
	for req := range readRequests(b.Tx, where+" ORDER BY deadline DESC", arg) {
		open[req.Source] = append(open[req.Source], req)
	}

	work := make(map[*database.Measurement]database.ChangeKind)
	var answered, extended [][]any
	for _, u := range b.uploads {
		if u.isClones {
			continue
		}
		byTarget, cleared := make(map[target][]request), make(map[measure.Probe]bool)
		for _, req := range open[u.host] {
			byTarget[req.target()] = append(byTarget[req.target()], req)
		}
		for i := range u.rows {
			row := &u.rows[i]
			requests := byTarget[targetOf(row.Measurement)]
			row.Purpose, work[row] = purposeOf(row.Measurement, requests, u.now)
			for _, req := range requests { // a job whose probe is cleared by another's answer asks again
				answered, cleared[req.Probe] = append(answered, probeKey(req.Probe)), true
			}
		}
		if len(cleared) > 0 && len(cleared) < len(open[u.host]) {
			extended = append(extended, []any{u.host, u.now, u.now.Add(AgentTimeout)})
		}
	}
	b.ExecEach(deleteProbe, answered)
	b.ExecEach("UPDATE probes SET deadline = $3 WHERE host_id = $1 AND deadline > $2", extended)
	return work
}

// purposeOf goes by the newest of the requests that a measurement answers. The work is
// "" if the measurement is not for the clustering.
func purposeOf(m measure.Measurement, requests []request, now time.Time) (_ database.Purpose, work database.ChangeKind) {
	_, isAlias := m.(measure.Alias)
	switch {
	case isAlias, len(requests) > 0 && requests[0].purpose == forPlacing:
		return database.ForClustering, database.Edit
	case len(requests) > 0 && requests[0].purpose != database.ForClustering:
		return requests[0].purpose, ""
	case len(requests) > 0 && requests[0].deadline.After(now):
		return database.ForClustering, database.Relink
	default:
		return database.ForClustering, database.Recluster
	}
}
