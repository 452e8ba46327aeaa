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
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/measure"
)

// maxStageSteps ends a stage whose probes are cleared but never answered. A lower
// one would cut short a baseline that needs many rounds.
const maxStageSteps = 100

// An auditState is an audit under way. Its JSON form is stored between steps.
type auditState struct {
	Version int64             `json:"version"`
	Hosts   []clustering.Host `json:"hosts"`
	Budget  int               `json:"budget"`
	Seed    uint64            `json:"seed"`
	// Contenders are the served tree, and the baselines that have been run.
	Contenders []contender `json:"contenders"`
	// Pending are the baselines still to run, a stage each. The pings come last.
	Pending    []clustering.Algorithm `json:"pending"`
	StageSteps int                    `json:"stage_steps"`
	// OfSample says that Hosts are only a sample, on which the baselines are compared. The
	// whole fleet is judged after it, and Compared then has the sample's scores.
	OfSample bool        `json:"of_sample,omitempty"`
	Compared []api.Score `json:"compared,omitempty"`
}

type contender struct {
	Tree   tree.Tree      `json:"tree"`
	Probes map[string]int `json:"probes"` // by host
}

// audit takes one step: it opens an audit, runs a baseline, or judges them all.
func (s *Scheduler) audit(ctx context.Context, turn fleet.Step) error {
	step, err := s.Store.BeginAuditStep(ctx, turn)
	if err != nil {
		return err
	}
	if step.State == nil {
		state, err := s.open(ctx, step.Base, step.Hosts, step.Began)
		if err != nil {
			return err
		}
		state.sampleIfLarge()
		return s.save(ctx, step, state, nil)
	}

	var state auditState
	if err := json.Unmarshal(step.State, &state); err != nil {
		return fmt.Errorf("reading the audit that is under way: %w", err)
	}
	live := make(map[string]bool, len(step.Hosts))
	for _, host := range step.Hosts {
		live[host.ID] = host.IsLive(step.Began)
	}
	gaveUp := givenUp(step.Step)
	next := round{
		skip:     func(p measure.Probe) bool { return gaveUp(p) || !live[p.Source] },
		waitsFor: anyone, closed: state.StageSteps >= maxStageSteps,
	}
	if len(state.Pending) > 0 {
		if err := state.runBaseline(ctx, s.Options, step.Answers, &next); err != nil {
			return err
		}
		return s.save(ctx, step, state, next.probes)
	}
	report, err := state.judge(ctx, step.Answers, next.collect)
	if err != nil {
		return err
	}
	if len(next.probes) > 0 {
		return s.save(ctx, step, state, next.probes)
	}
	if state.OfSample {
		return s.openAfterSample(ctx, step, report)
	}
	report.CreatedAt, report.Baselines = s.Now().UTC(), append(report.Baselines, state.Compared...)
	s.Log.Info("an audit has ended", "version", report.Version, "method", report.Audit.Method, "pings", report.Audit.Pings)
	// First, so that a step that is repeated after a crash loses neither.
	if err := s.Store.Remeasure(ctx, audit.Misplaced(report), s.Now()); err != nil {
		return err
	}
	return s.Store.FinishAudit(ctx, step, report)
}

// open fixes what an audit is about, so that every step replays the same plan.
func (s *Scheduler) open(ctx context.Context, version tree.Version, hosts []fleet.Host, now time.Time) (auditState, error) {
	probes, err := s.Store.ProbesByHost(ctx, s.staleBefore(now))
	state := auditState{
		Version: version.Number, Budget: s.Audits.Budget, Seed: uint64(now.UnixMilli()),
		Contenders: []contender{{version.Tree, probes}},
	}
	known, live := version.Lookup(), 0
	for _, host := range hosts {
		if !known.Has(host.ID) {
			continue
		}
		if state.Hosts = append(state.Hosts, host.ForClustering(now)); host.IsLive(now) {
			live++
		}
	}
	if live >= audit.FewestHosts && state.Budget > 0 {
		state.Pending = slices.DeleteFunc(slices.Clone(s.Audits.Baselines), func(a clustering.Algorithm) bool { return string(a) == version.Algorithm })
	}
	return state, err
}

func (s *Scheduler) save(ctx context.Context, step *fleet.AuditStep, state auditState, round []measure.Probe) error {
	if state.StageSteps++; len(round) == 0 {
		state.StageSteps = 0
	}
	text, err := json.Marshal(state)
	if err != nil {
		return err
	}
	return s.Store.ContinueAudit(ctx, step, text, round, s.Now())
}

// runBaseline replays the first pending baseline on the live hosts, for as many
// clusters as they are in now. Once it wants no more probes, it is a contender.
func (state *auditState) runBaseline(ctx context.Context, served clustering.Options, answers []measure.Measurement, next *round) error {
	live := slices.DeleteFunc(slices.Clone(state.Hosts), func(h clustering.Host) bool { return !h.Live })
	evidence, err := evidenceOf(live, answers)
	if err != nil {
		return err
	}
	placed, leaves := state.Contenders[0].Tree.Lookup(), make(map[*tree.Node]bool)
	for _, host := range live {
		if leaf := placed.Leaf(host.ID); leaf != nil {
			leaves[leaf] = true
		}
	}
	probes := make(map[string]int)
	for _, m := range answers {
		probes[m.From().Source]++
	}
	options := clustering.Options{Algorithm: state.Pending[0], Clusters: len(leaves), Anycast: served.Anycast, Unicast: served.Unicast, Seed: served.Seed}
	result, err := clustering.Run(ctx, evidence, options, next.collect)
	if err == nil && len(next.probes) == 0 {
		state.Contenders, state.Pending = append(state.Contenders, contender{tree.Of(result), probes}), state.Pending[1:]
	}
	return err
}

func (state *auditState) judge(ctx context.Context, answers []measure.Measurement, prober clustering.Prober) (api.Report, error) {
	var contenders []audit.Contender
	for _, c := range state.Contenders {
		contenders = append(contenders, audit.Contender{Result: c.Tree.Result(), Probes: c.Probes})
	}
	var pings []measure.Ping
	for _, m := range answers {
		if ping, ok := m.(measure.Ping); ok {
			pings = append(pings, ping)
		}
	}
	report, err := audit.Run(ctx, audit.Plan{Hosts: state.Hosts, Budget: state.Budget, Seed: state.Seed}, contenders[0], contenders[1:], pings, prober)
	report.Version = state.Version
	return report, err
}

// Unaudited returns what can be said of a version without a single ping.
func (s *Scheduler) Unaudited(ctx context.Context, version tree.Version, hosts []fleet.Host) (api.Report, error) {
	state, err := s.open(ctx, version, hosts, s.Now())
	if err != nil {
		return api.Report{}, err
	}
	report, err := state.judge(ctx, nil, nil)
	report.CreatedAt = version.CreatedAt
	return report, err
}

func evidenceOf(hosts []clustering.Host, measurements []measure.Measurement) (*clustering.Evidence, error) {
	evidence := clustering.NewEvidence()
	for _, host := range hosts {
		if err := evidence.AddHost(host); err != nil {
			return nil, err
		}
	}
	for _, m := range measurements {
		if err := evidence.Add(m); err != nil {
			return nil, err
		}
	}
	return evidence, nil
}
