package scheduler

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/scheduler/fleet"
)

// Settings are the operator's choices. With the zero value nothing expires, and
// no audit starts by itself.
type Settings struct {
	Options   clustering.Options
	Lifetimes Lifetimes
	Audits    Audits
}

// Lifetimes say how long things last. Zero means for ever.
type Lifetimes struct {
	// Refresh is the age at which an agent is asked to repeat a measurement,
	// and Retention the age at which that is removed.
	Refresh, Retention time.Duration
	// ImportRetention is Retention for what was imported, and for imported hosts.
	ImportRetention time.Duration
	// A silent agent leaves its cluster after DepartAfter, and is removed with its
	// token after ForgetAfter.
	DepartAfter, ForgetAfter time.Duration
}

// Audits say how the server measures the quality of its own clusters.
type Audits struct {
	// Every is the time from one audit to the next. With 0, none starts by itself.
	Every time.Duration
	// Budget is the most pings for each host, on average. With 0, a report measures nothing.
	Budget int
	// Baselines are run beside the served algorithm, each on probes of its own.
	Baselines []clustering.Algorithm
}

// Validate returns an error that names the first setting that cannot work.
func (s Settings) Validate() error {
	l := s.Lifetimes
	switch {
	case min(l.Refresh, l.Retention, l.ImportRetention, l.DepartAfter, l.ForgetAfter, s.Audits.Every) < 0:
		return errors.New("a lifetime or interval is negative; give 0 for never")
	case l.Retention > 0 && l.Retention < 2*l.Refresh:
		return fmt.Errorf("measurements kept for %v could expire before they are repeated; make --retention at least twice --refresh (%v)", l.Retention, l.Refresh)
	case l.DepartAfter > 0 && l.DepartAfter < fleet.AgentTimeout, l.ForgetAfter > 0 && l.ForgetAfter < fleet.AgentTimeout:
		return fmt.Errorf("a live agent may be silent for %v, so --depart-after and --forget-after cannot be less", fleet.AgentTimeout)
	}
	return errors.Join(s.Options.Validate(), s.Audits.validate())
}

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
