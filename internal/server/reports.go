package server

import (
	"context"
	"errors"
	"math"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
	"github.com/tracecluster/tracecluster/storage"
)

var errNoVersion = problem.NotFound("there are no clusters yet; start agents with probe-agent run, or load files with tracecluster import")

// latestReport prefers an older version's measured figures to the current one's unknowns.
func (s *Server) latestReport(ctx context.Context) (api.Report, error) {
	snap := s.view.Load().snapshot
	report, err := s.Store.LatestReport(ctx)
	switch {
	case err == nil && (report.Audit.Method != api.AuditNone || report.Version >= snap.Number):
		return report, nil
	case err != nil && !errors.Is(err, storage.ErrNotFound):
		return api.Report{}, err
	case snap.Number == 0:
		return api.Report{}, errNoVersion
	}
	return snap.unaudited.get(func() (api.Report, error) {
		hosts, err := s.allHosts(ctx)
		if err != nil {
			return api.Report{}, err
		}
		return s.scheduler.Unaudited(ctx, snap.Version, hosts)
	})
}

func (s *Server) allHosts(ctx context.Context) ([]fleet.Host, error) {
	return s.Store.Hosts(ctx, fleet.HostQuery{Limit: math.MaxInt32}, s.Now())
}

func (s *Server) listReports(ctx context.Context, params api.ListReportsParams) (api.ReportList, error) {
	limit, err := positiveParam("limit", params.Limit, 100, fleet.KeptReports)
	if err != nil {
		return api.ReportList{}, err
	}
	reports, err := s.Store.Reports(ctx, limit)
	return api.ReportList{Reports: orEmpty(reports)}, err
}

func (s *Server) requestReport(ctx context.Context) error {
	if s.view.Load().Number == 0 {
		return errNoVersion
	}
	defer s.scheduler.Wake()
	return s.Store.WantAudit(ctx)
}
