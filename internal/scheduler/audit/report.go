package audit

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/compute/parallel"
)

const worstHosts = 20

// A judgement is all that the rows say of one contender.
type judgement struct {
	*entry
	// verdicts are those on the scored hosts that have fellows.
	verdicts   []verdict
	likenesses []*float64 // by leaf
}

func (a *audit) report(method api.AuditMethod, rows []row, obstacle string) api.Report {
	parallel.For(len(rows), func(i int) { slices.SortStableFunc(rows[i].cells, byRTT) })
	served := a.judgeAll(a.entries[0], rows)
	report := api.Report{
		Hosts:  served.hosts(),
		Audit:  api.Audit{Method: method, ScoredHosts: len(served.verdicts), Budget: a.plan.Budget},
		Served: served.score(), Baselines: []api.Score{},
		ByCluster: served.byCluster(), WorstHosts: served.worst(a.fleet),
		Unknown: obstacle,
	}
	for _, e := range a.entries[1:] {
		report.Baselines = append(report.Baselines, a.judgeAll(e, rows).score())
	}
	if method != api.AuditNone {
		report.Audit.Hosts, report.Audit.Pings, report.Audit.Answered = a.fleet.size(), len(a.pings.echoes), a.pings.answered()
		report.Unknown = gaps(report, rows)
	}
	return report
}

func (a *audit) judgeAll(e *entry, rows []row) judgement {
	verdicts := make([]verdict, len(rows))
	parallel.For(len(rows), func(i int) { verdicts[i] = a.judge(e, rows[i]) })
	j := judgement{entry: e, likenesses: a.likenesses(e, verdicts)}
	j.verdicts = slices.DeleteFunc(verdicts, func(v verdict) bool { return v.fellows == 0 })
	return j
}

// gaps says what an audit that took place has left unknown.
func gaps(report api.Report, rows []row) string {
	var wanted, lost int
	for _, r := range rows {
		for _, c := range r.cells {
			if wanted++; !c.heard {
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
func (e *entry) hosts() int {
	hosts := len(e.Result.Unplaced)
	for _, l := range e.leaves {
		hosts += len(l.Hosts)
	}
	return hosts
}

func (e *entry) probes(ids ...string) (probes float64) {
	for _, id := range ids {
		probes += float64(e.Probes[id])
	}
	return probes
}

func (j judgement) score() api.Score {
	s := api.Score{Algorithm: string(j.Result.Algorithm), Clusters: len(j.leaves), Alone: float64(len(j.Result.Unplaced))}
	for _, u := range j.Result.Unplaced {
		s.ProbesPerHost += j.probes(u.Host)
	}
	var likeness average
	population := 0
	for i, l := range j.leaves {
		s.ProbesPerHost += j.probes(l.Hosts...)
		if len(l.Hosts) == 1 {
			s.Alone++
		}
		if len(l.live) > 1 {
			population += len(l.live)
		}
		if term := j.likenesses[i]; term != nil {
			likeness.add(*term)
		}
	}
	hosts := float64(max(1, j.hosts()))
	s.Alone, s.ProbesPerHost, s.DaviesBouldin = s.Alone/hosts, s.ProbesPerHost/hosts, likeness.mean()
	s.IntraMS, s.GainRatio = closeness(j.verdicts)
	if len(j.verdicts) > 0 {
		fcr, low, high := estimateFCR(j.verdicts, population)
		s.FCR, s.FCRLow, s.FCRHigh = &fcr, &low, &high
	}
	return s
}

func (j judgement) byCluster() []api.ClusterScore {
	verdicts := make([][]verdict, len(j.leaves))
	for _, v := range j.verdicts {
		l := j.leafOf[v.host]
		verdicts[l] = append(verdicts[l], v)
	}
	scores := make([]api.ClusterScore, len(j.leaves))
	for i, l := range j.leaves {
		s := api.ClusterScore{
			ID: l.ID, Size: len(l.Hosts), ScoredHosts: len(verdicts[i]),
			ProbesPerHost: j.probes(l.Hosts...) / float64(len(l.Hosts)), DaviesBouldin: j.likenesses[i],
		}
		s.IntraMS, s.GainRatio = closeness(verdicts[i])
		if len(verdicts[i]) > 0 {
			fcr, _, _ := estimateFCR(verdicts[i], len(l.live))
			s.FCR = &fcr
		}
		scores[i] = s
	}
	slices.SortStableFunc(scores, func(a, b api.ClusterScore) int { return b.Size - a.Size })
	return scores
}

// worst leaves out the hosts whose false fellows jitter alone may explain.
func (j judgement) worst(f *fleet) []api.HostScore {
	var scores []api.HostScore
	for _, v := range j.verdicts {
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

func closeness(verdicts []verdict) (intraMS, gainRatio *float64) {
	var intra, gain average
	for _, v := range verdicts {
		intra.add(v.intraMS)
		if v.intraMS > 0 && v.interMS > 0 {
			gain.add(v.interMS / v.intraMS)
		}
	}
	return intra.mean(), gain.mean()
}

type average struct{ n, sum float64 }

func (a *average) add(x float64) { a.n, a.sum = a.n+1, a.sum+x }

// mean is nil, which a report shows as unknown, if nothing was added.
func (a *average) mean() *float64 {
	if a.n == 0 {
		return nil
	}
	return new(a.sum / a.n)
}
