package scheduler

import (
	"context"
	"encoding/json"
	"fmt"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/audit"
	"github.com/tracecluster/tracecluster/internal/storage"
	"github.com/tracecluster/tracecluster/internal/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// Audits say how the server measures the quality of its own clusters.
type Audits struct {
	// Every is the time from one audit to the next. With 0, none starts by itself.
	Every time.Duration
	// Budget is the most pings for each host, on average. With 0, a report measures nothing.
	Budget int
	// Baselines are run beside the served algorithm, each on probes of its own.
	Baselines []clustering.Algorithm
}

const (
	// An audit comes early if the fleet has grown or shrunk by one host in drift.
	drift = 20
	// maxStageSteps ends a stage whose probes are cleared but never answered.
	maxStageSteps = 100
	// minAuditors is the least number of live agents among which a fellow can be false.
	minAuditors = 3
)

func (a Audits) validate() error {
	if a.Budget < 0 {
		return fmt.Errorf("the audit's budget of %d pings is negative", a.Budget)
	}
	for _, baseline := range a.Baselines {
		if !slices.Contains(clustering.Algorithms(), baseline) {
			return fmt.Errorf("there is no baseline %q; choose among %v", baseline, clustering.Algorithms())
		}
	}
	return nil
}

func (a Audits) isDue(p storage.Progress, now time.Time) bool {
	last := p.Audit
	if last.Running {
		return !last.Outstanding
	}
	age := now.Sub(last.BeganAt).Abs()
	changed := drift*max(p.Hosts-last.Hosts, last.Hosts-p.Hosts) > last.Hosts
	due := last.Wanted || a.Every > 0 && (changed || age >= a.Every)
	// A large fleet may never settle, for someone is always joining.
	overdue := a.Every > 0 && p.Clustering.Steady && age-time.Hour >= a.Every
	return p.Version > 0 && (due && p.Settled() || overdue)
}

// An inquiry is an audit under way. Its JSON form is stored between steps.
type inquiry struct {
	Version int64             `json:"version"`
	Hosts   []clustering.Host `json:"hosts"`
	Budget  int               `json:"budget"`
	Seed    uint64            `json:"seed"`
	// Contenders are the served tree, and the baselines that have been run.
	Contenders []contender `json:"contenders"`
	// Pending are the baselines still to run, a stage each. The pings come last.
	Pending    []clustering.Algorithm `json:"pending"`
	StageSteps int                    `json:"stage_steps"`
}

type contender struct {
	Tree   tree.Tree      `json:"tree"`
	Probes map[string]int `json:"probes"` // by host
}

// audit takes one step: it opens an inquiry, runs a baseline, or judges them all.
func (q *Queue) audit(ctx context.Context, number int64) error {
	step, err := q.Store.BeginAuditStep(ctx, number, q.Now())
	if err != nil {
		return err
	}
	if step.State == nil {
		in, err := q.open(ctx, step.Base, step.Hosts, step.Began)
		if err != nil {
			return err
		}
		return q.save(ctx, step, in, nil)
	}

	var in inquiry
	if err := json.Unmarshal(step.State, &in); err != nil {
		return fmt.Errorf("reading the audit that is under way: %w", err)
	}
	live := make(map[string]bool, len(step.Hosts))
	for _, host := range step.Hosts {
		live[host.ID] = host.IsLive(step.Began)
	}
	next := round{
		skip:     func(p measure.Probe) bool { return step.GaveUp(p) || !live[p.Source] },
		waitsFor: anyone, closed: in.StageSteps >= maxStageSteps,
	}
	if len(in.Pending) > 0 {
		if err := in.runBaseline(ctx, q.Options, step.Answers, &next); err != nil {
			return err
		}
		return q.save(ctx, step, in, next.probes)
	}
	report, err := in.judge(ctx, step.Answers, next.collect)
	if err != nil {
		return err
	}
	if len(next.probes) > 0 {
		return q.save(ctx, step, in, next.probes)
	}
	report.CreatedAt = q.Now().UTC()
	q.Log.Info("an audit has ended", "version", report.Version, "method", report.Audit.Method, "pings", report.Audit.Pings)
	return q.Store.FinishAudit(ctx, step, report)
}

// open fixes what an audit is about, so that every step replays the same plan.
func (q *Queue) open(ctx context.Context, version storage.Version, hosts []storage.Host, now time.Time) (inquiry, error) {
	probes, err := q.Store.ProbesByHost(ctx, q.staleBefore(now))
	in := inquiry{
		Version: version.Number, Budget: q.Audits.Budget, Seed: uint64(now.UnixMilli()),
		Contenders: []contender{{version.Tree, probes}},
	}
	known, live := version.Lookup(), 0
	for _, host := range hosts {
		if !known.Has(host.ID) {
			continue
		}
		if in.Hosts = append(in.Hosts, host.Member(now)); host.IsLive(now) {
			live++
		}
	}
	if live >= minAuditors && in.Budget > 0 {
		in.Pending = slices.DeleteFunc(slices.Clone(q.Audits.Baselines), func(a clustering.Algorithm) bool { return string(a) == version.Algorithm })
	}
	return in, err
}

func (q *Queue) save(ctx context.Context, step *storage.AuditStep, in inquiry, round []measure.Probe) error {
	if in.StageSteps++; len(round) == 0 {
		in.StageSteps = 0
	}
	state, err := json.Marshal(in)
	if err != nil {
		return err
	}
	return q.Store.ContinueAudit(ctx, step, state, round, q.Now())
}

// runBaseline replays the first pending baseline on the live hosts, for as many
// clusters as they are in now. Once it wants no more probes, it is a contender.
func (in *inquiry) runBaseline(ctx context.Context, served clustering.Options, answers []measure.Measurement, next *round) error {
	evidence, placed, leaves := clustering.NewEvidence(), in.Contenders[0].Tree.Lookup(), make(map[*tree.Node]bool)
	for _, host := range in.Hosts {
		if !host.Live {
			continue
		}
		if leaf := placed.Leaf(host.ID); leaf != nil {
			leaves[leaf] = true
		}
		if err := evidence.AddHost(host); err != nil {
			return err
		}
	}
	probes := make(map[string]int)
	for _, m := range answers {
		probes[m.From().Source]++
		if err := evidence.Add(m); err != nil {
			return err
		}
	}
	options := clustering.Options{Algorithm: in.Pending[0], Clusters: len(leaves), Anycast: served.Anycast, Seed: served.Seed}
	result, err := clustering.Run(ctx, evidence, options, next.collect)
	if err == nil && len(next.probes) == 0 {
		in.Contenders, in.Pending = append(in.Contenders, contender{tree.Of(result), probes}), in.Pending[1:]
	}
	return err
}

func (in *inquiry) judge(ctx context.Context, answers []measure.Measurement, prober clustering.Prober) (api.Report, error) {
	var contenders []audit.Contender
	for _, c := range in.Contenders {
		contenders = append(contenders, audit.Contender{Result: c.Tree.Result(), Probes: c.Probes})
	}
	var pings []measure.Ping
	for _, m := range answers {
		if ping, ok := m.(measure.Ping); ok {
			pings = append(pings, ping)
		}
	}
	report, err := audit.Run(ctx, audit.Plan{Hosts: in.Hosts, Budget: in.Budget, Seed: in.Seed}, contenders[0], contenders[1:], pings, prober)
	report.Version = in.Version
	return report, err
}

// Unaudited returns what can be said of a version without a single ping.
func (q *Queue) Unaudited(ctx context.Context, version storage.Version, hosts []storage.Host) (api.Report, error) {
	in, err := q.open(ctx, version, hosts, q.Now())
	if err != nil {
		return api.Report{}, err
	}
	report, err := in.judge(ctx, nil, nil)
	report.CreatedAt = version.CreatedAt
	return report, err
}
