package clustering

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/clustering/internal/rtt"
	"github.com/tracecluster/tracecluster/clustering/internal/tree"
)

// An Algorithm is a way to cluster hosts.
type Algorithm string

// The algorithms. All but the first are baselines to compare it with.
const (
	// TRRefined explores as TR does, estimates RTTs from shared routers,
	// verifies them with pings and merges hosts by average linkage.
	TRRefined Algorithm = "tr-refined"
	// TR is TR-Clustering as published: it splits clusters, again and again,
	// by the first landmark on each host's paths.
	TR Algorithm = "tr"
	// GNP is k-means on coordinates fitted to the RTTs to fixed landmarks.
	GNP Algorithm = "gnp"
	// Vivaldi is k-means on spring coordinates with a height.
	Vivaldi Algorithm = "vivaldi"
	// Vivaldi2D is Vivaldi in a plane and without heights.
	Vivaldi2D Algorithm = "vivaldi-2d"
	// Binning groups hosts that rank the landmarks in the same order.
	Binning Algorithm = "binning"
)

// Algorithms lists every algorithm, the default first.
func Algorithms() []Algorithm {
	return []Algorithm{TRRefined, TR, GNP, Vivaldi, Vivaldi2D, Binning}
}

// Options chooses an algorithm and the granularity of its clusters. The zero value
// runs [TRRefined] and lets it find the network's own domains.
//
// Clusters, MaxSize and MaxRTT may be combined: clusters are split until all
// that are set hold.
type Options struct {
	Algorithm Algorithm
	// Clusters is the number of clusters wanted. There are fewer if the hosts
	// cannot be told apart, as those of one rack cannot, and more if nothing links some of them.
	Clusters int
	// MaxSize is the most hosts in a cluster, for TRRefined and TR. TR leaves a
	// cluster larger if no landmark splits it.
	MaxSize int
	// MaxRTT is the longest estimated RTT within a cluster, for TRRefined.
	MaxRTT time.Duration
	// TargetFCR splits the clusters further, those with the most false fellows first, until
	// their estimated false clustering rate is no more than this. It is for TRRefined.
	TargetFCR float64

	// Landmarks are the first targets. By default they are hosts of the fleet.
	Landmarks []netip.Addr
	// Anycast lists addresses that many machines answer from, beyond those
	// that the measurements give away.
	Anycast []netip.Prefix
	// Unicast lists targets that are one machine, whatever the measurements suggest.
	Unicast []netip.Prefix
	// Dimensions is the size of the space for GNP (7 by default) and Vivaldi (8).
	Dimensions int
	Seed       uint64

	// Previous is the last result for the same fleet; only its exported fields
	// are read. Clusters then keep their ids, and a host changes cluster only
	// for a clear gain. Hosts that the evidence lacks, or knows only as targets
	// of hosts from [Evidence.AddHost], have departed.
	Previous *Result
	// Afresh sets the clusters of Previous aside, and only hands their ids on to
	// those that overlap them most. That happens anyway once Previous is outgrown.
	Afresh bool
	// StaleBefore, if set, makes the hosts from [Evidence.AddHost] repeat what
	// they measured before it. An old measurement serves as evidence until it is
	// repeated or the host is found to have moved. One with no time never ages.
	StaleBefore time.Time
}

func (o Options) granularity() tree.Granularity {
	return tree.Granularity{Clusters: o.Clusters, MaxSize: o.MaxSize, MaxRTT: o.MaxRTT, FCR: o.TargetFCR}
}

// Validate returns an error that names the first setting that cannot work.
func (o Options) Validate() error {
	refined := o.Algorithm == "" || o.Algorithm == TRRefined
	switch {
	case !refined && !slices.Contains(Algorithms(), o.Algorithm):
		return fmt.Errorf("there is no algorithm %q; choose one of %v", o.Algorithm, Algorithms())
	case o.Clusters < 0:
		return errors.New("the number of clusters is negative")
	case o.MaxSize < 0:
		return errors.New("the largest cluster size is negative")
	case o.MaxRTT < 0:
		return errors.New("the longest RTT is negative")
	case !(o.TargetFCR >= 0 && o.TargetFCR < 1):
		return errors.New("the target fcr is not between 0 and 1")
	case o.TargetFCR > 0 && !refined:
		return fmt.Errorf("%s cannot aim at an fcr; give a number of clusters", o.Algorithm)
	case o.Dimensions < 0 || o.Dimensions > rtt.MaxDimensions:
		return fmt.Errorf("the number of dimensions is not between 1 and %d", rtt.MaxDimensions)
	case o.MaxSize > 0 && !refined && o.Algorithm != TR:
		return fmt.Errorf("%s cannot limit a cluster's size; give a number of clusters", o.Algorithm)
	case o.MaxRTT > 0 && !refined:
		return fmt.Errorf("%s cannot limit a cluster's RTT; give a number of clusters", o.Algorithm)
	}
	for _, landmark := range o.Landmarks {
		if !landmark.IsGlobalUnicast() {
			return fmt.Errorf("the landmark %v is not a unicast address that other hosts can reach", landmark)
		}
	}
	if o.Previous != nil {
		return o.Previous.validate()
	}
	return nil
}
