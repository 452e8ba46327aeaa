package fleet

import (
	"cmp"
	"slices"

	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// keptRefreshes is how many of an agent's uploads of one subject stay evidence. The
// clustering tells a reroute from the last two, and what a refresh has passed over from
// the two before the last. Of imports, the newest alone stays.
const keptRefreshes = 3

// A subject is what a host has measured. Measurements of one subject are repeats.
type subject struct {
	target
	name     string // of a trace's target
	imported bool
	// blank keeps a probe that got no reply from superseding one that did.
	blank bool
}

// An observation is a row of evidence, with what decides whether it is the latest.
type observation struct {
	packedEvidence
	key     database.Key
	subject subject
	series  int64
}

func observationOf(row database.Measurement) observation {
	o := observation{
		packedEvidence: packedEvidence{row.Packed, row.TargetHost(), row.ReceivedAt.UnixMilli(), row.Purpose == database.ForImport},
		key:            row.Key(), series: row.Series,
	}
	o.subject = subject{target: targetOf(row.Measurement), imported: o.imported}
	switch m := row.Measurement.(type) {
	case measure.Trace:
		o.subject.name = m.TargetName
		o.subject.blank = m.TargetRTT.IsZero() && !slices.ContainsFunc(m.Hops, func(h measure.Hop) bool { return len(h.Replies) > 0 })
	case measure.Ping:
		o.subject.blank = m.MinRTT.IsZero() && m.MeanRTT.IsZero()
	}
	return o
}

// time is an import's own, if it has one. An agent's clock may be wrong.
func (o observation) time() int64 {
	if o.imported && o.key.MeasuredAt != 0 {
		return o.key.MeasuredAt
	}
	return o.receivedAt
}

// latestOf keeps, for each subject of one host, the series that have measured it last.
// Aliases and traces to no known target repeat nothing, and all stay.
func latestOf(observations []observation) (current []packedEvidence, superseded []database.Key) {
	slices.SortFunc(observations, func(a, b observation) int {
		return cmp.Or(cmp.Compare(b.time(), a.time()), cmp.Compare(b.receivedAt, a.receivedAt), cmp.Compare(b.series, a.series))
	})
	kept := make(map[subject][]int64)
	current = make([]packedEvidence, 0, len(observations))
	for _, o := range observations {
		room, series := keptRefreshes, kept[o.subject]
		if o.imported {
			room = 1
		}
		isNamed := o.subject.addr.IsValid() || o.subject.host != "" || o.subject.name != ""
		if isNamed && !slices.Contains(series, o.series) {
			if len(series) == room {
				superseded = append(superseded, o.key)
				continue
			}
			kept[o.subject] = append(series, o.series)
		}
		current = append(current, o.packedEvidence)
	}
	return current, superseded
}
