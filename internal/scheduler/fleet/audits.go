package fleet

import (
	"context"
	"strconv"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/server/database"
	"github.com/tracecluster/tracecluster/measure"
)

// KeptReports is how many of the newest reports stay in the database: nearly
// three years of daily audits.
const KeptReports = 1000

// WantAudit notes that an operator has asked for an audit.
func (s *Store) WantAudit(ctx context.Context) error {
	return s.DB.Write(ctx, func(t *database.Tx) { claim(t, "UPDATE audit SET wanted = true") })
}

// An AuditStep is one turn of an audit. An audit goes in stages, and the answers
// to a stage's probes are seen by that stage alone.
type AuditStep struct {
	Step
	// State is what the last step left, or nil if this one begins an audit.
	State []byte
	// Base is the newest version, if State is nil.
	Base tree.Version
	// Hosts are all the hosts that there are now.
	Hosts []Host
	// Answers are those of the current stage.
	Answers []measure.Measurement
}

// BeginAuditStep reads one consistent view of the audit.
func (s *Store) BeginAuditStep(ctx context.Context, step Step) (*AuditStep, error) {
	a := &AuditStep{Step: step}
	return a, s.DB.Snapshot(ctx, func(t *database.Tx) {
		var finished int64
		var purpose database.Purpose
		t.Scan([]any{&finished, &purpose, &a.State}, "SELECT steps, purpose, state FROM audit")
		a.begin(t, purpose, finished)
		a.Hosts = hostsOf(s.readHosts(t, "NOT departed ORDER BY id"))
		if a.State == nil {
			a.Base = t.LatestVersion()
			return
		}
		for m := range answersFor(t, purpose) {
			a.Answers = append(a.Answers, m.Measurement)
		}
	})
}

// ContinueAudit saves state, and asks for round. With no round, the next step
// begins a new stage.
func (s *Store) ContinueAudit(ctx context.Context, a *AuditStep, state []byte, round []measure.Probe, now time.Time) error {
	return s.DB.Write(ctx, func(t *database.Tx) {
		claim(t, "UPDATE audit SET steps = $1, state = $2 WHERE steps = $1 - 1", a.Number, string(state))
		if len(round) > 0 {
			a.ask(t, round, now)
		} else {
			a.endStage(t)
		}
	})
}

// FinishAudit stores the report that an audit ends with.
func (s *Store) FinishAudit(ctx context.Context, a *AuditStep, report api.Report) error {
	summary := report
	summary.ByCluster, summary.WorstHosts = nil, nil
	return s.DB.Write(ctx, func(t *database.Tx) {
		claim(t, "UPDATE audit SET steps = $1, state = NULL WHERE steps = $1 - 1", a.Number)
		t.Exec("INSERT INTO reports (version, summary, body) VALUES ($1, $2, $3)", report.Version, jsonText(t, summary), jsonText(t, report))
		t.Exec("DELETE FROM reports WHERE id NOT IN (SELECT id FROM reports ORDER BY id DESC LIMIT $1)", KeptReports)
		a.endStage(t)
	})
}

func (a *AuditStep) endStage(t *database.Tx) {
	withdrawProbes(t, "purpose = $1", a.purpose)
	t.Exec("UPDATE audit SET purpose = $1", "audit-"+strconv.FormatInt(a.Number, 10))
	if a.State == nil {
		t.Exec("UPDATE audit SET wanted = false, began_at = $1, hosts = $2", a.Began, a.Base.Hosts())
	}
}

func reportColumns(report *api.Report) []any { return []any{database.JSON(report)} }

// LatestReport returns the newest report, or [storage.ErrNotFound].
func (s *Store) LatestReport(ctx context.Context) (report api.Report, err error) {
	t := s.DB.Read(ctx)
	t.Scan(reportColumns(&report), "SELECT body FROM reports ORDER BY id DESC LIMIT 1")
	return report, t.Err()
}

// Reports returns up to limit reports, the newest first, without their lists of
// clusters and hosts.
func (s *Store) Reports(ctx context.Context, limit int) ([]api.Report, error) {
	t := s.DB.Read(ctx)
	return database.Collect(t, reportColumns, "SELECT summary FROM reports ORDER BY id DESC LIMIT $1", limit), t.Err()
}
