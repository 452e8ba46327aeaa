package audit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

// worstHosts is the length of a report's list of them.
const worstHosts = 20

// A contenderScore is all that the rows say of one contender.
type contenderScore struct {
	*contender
	// rowScores are those of the scored hosts that have fellows.
	rowScores    []rowScore
	similarities []*float64 // by leaf
}

func (a *audit) report(method api.AuditMethod, rows []row, whyUnmeasured string) api.Report {
	withoutLength := 0
	if hasRacks(a.contenders[0].Result) {
		for _, r := range rows {
			withoutLength += r.rankByLengths()
		}
	}
	parallel.For(len(rows), func(i int) { slices.SortStableFunc(rows[i].cells, byRTT) })
	served := a.scoreRows(a.contenders[0], rows)
	report := api.Report{
		Hosts:  served.hosts(),
		Audit:  api.Audit{Method: method, ScoredHosts: len(served.rowScores), Budget: a.plan.Budget},
		Served: served.score(), Baselines: []api.Score{},
		ByCluster: served.byCluster(), WorstHosts: served.worst(a.fleet),
		Unknown: whyUnmeasured,
	}
	for _, e := range a.contenders[1:] {
		report.Baselines = append(report.Baselines, a.scoreRows(e, rows).score())
	}
	if method != api.AuditNone {
		report.Audit.Hosts, report.Audit.Pings, report.Audit.Answered = a.fleet.size(), len(a.pings.echoes), a.pings.answers()
		report.Unknown = gaps(report, rows, withoutLength)
	}
	return report
}

func (a *audit) scoreRows(e *contender, rows []row) contenderScore {
	rowScores := make([]rowScore, len(rows))
	parallel.For(len(rows), func(i int) { rowScores[i] = a.scoreRow(e, rows[i]) })
	j := contenderScore{contender: e, similarities: a.similarities(e, rowScores)}
	j.rowScores = slices.DeleteFunc(rowScores, func(v rowScore) bool { return v.fellows == 0 })
	return j
}

// gaps says what an audit that took place has left unknown.
func gaps(report api.Report, rows []row, withoutLength int) string {
	var wanted, lost int
	for _, r := range rows {
		for _, c := range r.cells {
			if wanted++; !c.answered {
				lost++
			}
		}
	}
	var notes []string
	switch {
	case lost == wanted:
		notes = append(notes, "No host's ping reached another. Check with probe-agent ping that the hosts can reach each other, "+
			"and that their agents' --allow and --deny let them.")
	case report.Served.FCR == nil:
		notes = append(notes, "No scored host has a live fellow that it could ping, so there is no fcr.")
	case lost*20 >= wanted:
		notes = append(notes, fmt.Sprintf("%d%% of the pairs gave no RTT, and the figures take them to be like the rest.", 100*lost/wanted))
	}
	if withoutLength > 0 {
		notes = append(notes, fmt.Sprintf("%d RTTs within buildings came without a path length, so they cannot check the racks. "+
			"Upgrade the agents that sent them.", withoutLength))
	}
	if report.Audit.Hosts < report.Hosts {
		notes = append(notes, fmt.Sprintf("The figures cover the %d hosts with a live agent, of %d; the others are never probed.",
			report.Audit.Hosts, report.Hosts))
	}
	unscored := 0
	for _, c := range report.ByCluster {
		if c.Size > 1 && c.ScoredHosts == 0 {
			unscored++
		}
	}
	if unscored > 0 && report.Served.FCR != nil {
		notes = append(notes, fmt.Sprintf("No host was scored in %d of the %d clusters.", unscored, len(report.ByCluster)))
	}
	if report.Audit.Method == api.AuditSample && report.Served.DaviesBouldin != nil {
		notes = append(notes, "A sample gives only a rough Davies-Bouldin index.")
	}
	return strings.Join(notes, " ")
}

// hosts counts the contender's hosts, live or not.
func (e *contender) hosts() int {
	hosts := len(e.Result.Unplaced)
	for _, l := range e.leaves {
		hosts += len(l.Hosts)
	}
	return hosts
}

func (e *contender) probes(ids ...string) (probes float64) {
	for _, id := range ids {
		probes += float64(e.Probes[id])
	}
	return probes
}

func (j contenderScore) score() api.Score {
	s := api.Score{Algorithm: string(j.Result.Algorithm), Clusters: len(j.leaves), Alone: float64(len(j.Result.Unplaced))}
	for _, u := range j.Result.Unplaced {
		s.ProbesPerHost += j.probes(u.Host)
	}
	var similarity moments
	population := 0
	for i, l := range j.leaves {
		s.ProbesPerHost += j.probes(l.Hosts...)
		if len(l.Hosts) == 1 {
			s.Alone++
		}
		if len(l.live) > 1 {
			population += len(l.live)
		}
		if term := j.similarities[i]; term != nil {
			similarity.add(*term)
		}
	}
	hosts := float64(max(1, j.hosts()))
	s.Alone, s.ProbesPerHost, s.DaviesBouldin = s.Alone/hosts, s.ProbesPerHost/hosts, similarity.meanOrNil()
	s.IntraMS, s.GainRatio = closeness(j.rowScores)
	if len(j.rowScores) > 0 {
		fcr, low, high := estimateFCR(j.rowScores, population)
		s.FCR, s.FCRLow, s.FCRHigh = &fcr, &low, &high
	}
	return s
}

func (j contenderScore) byCluster() []api.ClusterScore {
	rowScores := make([][]rowScore, len(j.leaves))
	for _, v := range j.rowScores {
		l := j.leafOf[v.host]
		rowScores[l] = append(rowScores[l], v)
	}
	scores := make([]api.ClusterScore, len(j.leaves))
	for i, l := range j.leaves {
		s := api.ClusterScore{
			ID: l.ID, Size: len(l.Hosts), ScoredHosts: len(rowScores[i]),
			ProbesPerHost: j.probes(l.Hosts...) / float64(len(l.Hosts)), DaviesBouldin: j.similarities[i],
		}
		s.IntraMS, s.GainRatio = closeness(rowScores[i])
		if len(rowScores[i]) > 0 {
			fcr, _, _ := estimateFCR(rowScores[i], len(l.live))
			s.FCR = &fcr
		}
		scores[i] = s
	}
	slices.SortStableFunc(scores, func(a, b api.ClusterScore) int { return b.Size - a.Size })
	return scores
}

// worst leaves out the hosts whose false fellows jitter alone may explain.
func (j contenderScore) worst(f *fleet) []api.HostScore {
	var scores []api.HostScore
	for _, v := range j.rowScores {
		if v.least == 0 {
			continue
		}
		s := api.HostScore{Host: f.hosts[v.host].ID, Cluster: j.leaves[j.leafOf[v.host]].ID, FCR: share(v.fcr), IntraMS: v.intraMS}
		nearest := v.intraMS
		for _, r := range v.leaves {
			if r.ms < nearest {
				nearest, s.NearerCluster = r.ms, j.leaves[r.leaf].ID
			}
		}
		scores = append(scores, s)
	}
	slices.SortFunc(scores, func(a, b api.HostScore) int {
		return cmp.Or(cmp.Compare(b.FCR, a.FCR), cmp.Compare(b.IntraMS, a.IntraMS), cmp.Compare(a.Host, b.Host))
	})
	return scores[:min(len(scores), worstHosts)]
}

func closeness(rowScores []rowScore) (intraMS, gainRatio *float64) {
	var intra, gain moments
	for _, v := range rowScores {
		intra.add(v.intraMS)
		if v.intraMS > 0 && v.interMS > 0 {
			gain.add(v.interMS / v.intraMS)
		}
	}
	return intra.meanOrNil(), gain.meanOrNil()
}

// meanOrNil is nil, which a report shows as unknown, if nothing was added.
func (m *moments) meanOrNil() *float64 {
	if m.n == 0 {
		return nil
	}
	return new(m.mean())
}
