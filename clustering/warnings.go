package clustering

import (
	"fmt"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/clustering/internal/index"
	"github.com/tracecluster/tracecluster/clustering/internal/plan"
	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// A Warning is a reason to doubt a result.
type Warning struct {
	Kind WarningKind
	// Message says what is doubtful, and what to measure or to set next.
	Message string
}

// A WarningKind lets a program tell warnings apart. More may be added.
type WarningKind string

// The kinds of warning.
const (
	WarnGiant      WarningKind = "giant"       // one leaf has most of the hosts
	WarnDust       WarningKind = "dust"        // many hosts are alone
	WarnThin       WarningKind = "thin"        // there are too few measurements to tell
	WarnNoBoundary WarningKind = "no-boundary" // the leaves are cut where the network has no boundary
	WarnFalseRTTs  WarningKind = "false-rtts"  // RTTs were left out as too short to be true
	WarnAnycast    WarningKind = "anycast"     // targets were taken for anycast without proof
)

// Leaves that are less certain than minCertainty are warned of.
const minCertainty = 0.5

type warnings []Warning

func (w *warnings) addf(kind WarningKind, format string, args ...any) {
	*w = append(*w, Warning{kind, fmt.Sprintf(format, args...)})
}

func warningsOf(s *plan.Session, o Options, x *rtt.Estimator, root *tree.Node) []Warning {
	var w warnings
	if root.Size > 0 {
		w.ofShape(root)
		w.ofCertainty(root, x, o.granularity().IsSet() || o.TargetFCR > 0)
	}
	w.ofEvidence(s, x)
	return w
}

func (w *warnings) ofShape(root *tree.Node) {
	if root.Size < tree.FewHosts {
		return
	}
	largest, alone := 0, 0
	for _, leaf := range root.Leaves() {
		// A rack with one host is no dust.
		if largest = max(largest, leaf.Size); leaf.Size == 1 && leaf.Level.ByStructure < leaf.Level.ByDelay {
			alone++
		}
	}
	if float64(largest) > tree.GiantShare*float64(root.Size) {
		w.addf(WarnGiant, "one cluster has %d of the %d hosts, so a low fcr says little; "+
			"if they are not in one place, trace or ping between them, or set a limit on size", largest, root.Size)
	}
	if float64(alone) > tree.DustShare*float64(root.Size) {
		w.addf(WarnDust, "%d of the %d hosts are alone in their clusters; use a higher tier, "+
			"or have each ping the hosts that are listed as its nearest", alone, root.Size)
	}
}

func (w *warnings) ofCertainty(root *tree.Node, x *rtt.Estimator, asked bool) {
	if x.Embedding != nil {
		w.addf(WarnThin, "most hosts have not measured those nearest to them, so short RTTs are estimates that may be off by %.2g ms or more; "+
			"have each ping the hosts that are listed as its nearest", x.Noise)
	}
	levels := root.Levels()
	for depth, clusters := range levels {
		switch l := clusters[0].Level; {
		case l.Arbitrary > 0:
			w.addf(WarnNoBoundary, "%d clusters are only some of a rack or of a pod, and no boundary sets them apart; "+
				"without a granularity, the clusters follow the network", l.Arbitrary)
		case l.Hidden > 0 && depth == len(levels)-1:
			w.addf(WarnThin, "the racks of %d hosts cannot be told, so their site or pod stands for them; "+
				"trace between those hosts, or run agents on them, whose pings count silent routers too", l.Hidden)
		case depth < len(levels)-1 || certaintyOf(l) >= minCertainty:
		case asked:
			w.addf(WarnNoBoundary, "the network has no clear boundaries at this granularity: only %.0f%% of the hosts are in a cluster that stands out; "+
				"without a granularity, the clusters follow the network", 100*certaintyOf(l))
		default:
			w.addf(WarnThin, "only %.0f%% of the hosts are in a cluster that measurements set apart from the others; "+
				"use a higher tier, or measure between the hosts", 100*certaintyOf(l))
		}
	}
}

func (w *warnings) ofEvidence(s *plan.Session, x *rtt.Estimator) {
	doubts := s.Doubts()
	var hosts, targets []string
	for _, h := range doubts.Hosts {
		hosts = append(hosts, fmt.Sprintf("%q", s.Fleet.Hosts[h].ID))
	}
	for _, addr := range x.PresumedAnycast {
		targets = append(targets, addr.String())
	}
	if len(hosts) > 0 {
		w.addf(WarnFalseRTTs, "the RTTs from %s are too short to be true, and are left out; "+
			"check for a broken clock, or a proxy that answers for the targets", some(hosts))
	}
	if s.Screened().HasFalseRTTs() {
		w.addf(WarnFalseRTTs, "%d RTTs are far shorter than the others allow, and are left out; measure those pairs again", doubts.Count()+x.ShortCuts)
	}
	if len(targets) > 0 {
		w.addf(WarnAnycast, "traces enter %s from many networks, so it is taken for anycast, and hosts near it are not joined for that; "+
			"name it as anycast or as unicast, or trace a second target", some(targets))
	}
}

// some lists the first few of some names.
func some(names []string) string {
	shown := slices.Clone(index.Head(names, 3))
	if len(names) > len(shown) {
		return fmt.Sprintf("%s and %d more", strings.Join(shown, ", "), len(names)-len(shown))
	}
	return strings.Join(shown, ", ")
}
