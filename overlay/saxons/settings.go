package saxons

import (
	"errors"
	"fmt"
	"time"
)

// A Method is a way to find near hosts.
type Method string

const (
	// ByCluster probes four members: two from the node's leaf cluster, and two
	// from outside it that share the most tiers with the node.
	ByCluster Method = "cluster"
	// ByLandmarks probes no member. It takes the one whose RTTs to the
	// landmarks are most like the node's own.
	ByLandmarks Method = "landmarks"
	// ByProbe probes eight random members.
	ByProbe Method = "probe"
)

// Settings shape a mesh. Start from [DefaultSettings].
type Settings struct {
	// Active is the number of links that a node makes, and MaxDegree the most
	// that it has with those made by others. The paper writes them <4-16>.
	Active, MaxDegree int
	// Random is how many of the active links go to random members and are never
	// traded for shorter ones. They hold distant groups of hosts together.
	Random int
	Near   Method
	// Landmarks are the addresses of some nodes, the same and in the same order
	// at every node. Only [ByLandmarks] has them.
	Landmarks []string
	// A link is replaced only by one whose RTT is shorter by more than Threshold
	// and by more than a tenth.
	Threshold time.Duration
	// Tuning is the number of periods in which a node that has joined, or has
	// moved to another cluster, looks for shorter links every period.
	Tuning int
	// Freeze stops the search after that. Without it, it goes on every 60 periods.
	Freeze bool
}

// DefaultSettings returns the paper's degree range, with links that are found by
// cluster and then hold still.
func DefaultSettings() Settings {
	return Settings{Active: 4, MaxDegree: 16, Random: 1, Near: ByCluster, Threshold: 2 * time.Millisecond, Tuning: 32, Freeze: true}
}

// Validate says what is wrong with the settings, if anything.
func (s Settings) Validate() error {
	switch {
	case s.Active < 2:
		return fmt.Errorf("a node needs at least 2 active links, not %d", s.Active)
	case s.MaxDegree/2 < s.Active || s.MaxDegree == 2*s.Active:
		return fmt.Errorf("%d active links make a mean degree of twice that, so the greatest degree must be more, not %d", s.Active, s.MaxDegree)
	case s.Random < 0 || s.Random > s.Active:
		return fmt.Errorf("from 0 to %d of the active links can be random, not %d", s.Active, s.Random)
	case s.Near != ByCluster && s.Near != ByLandmarks && s.Near != ByProbe:
		return fmt.Errorf("near hosts are found by %s, %s or %s, not by %q", ByCluster, ByLandmarks, ByProbe, s.Near)
	case s.Near == ByLandmarks && len(s.Landmarks) == 0:
		return errors.New("to find near hosts by landmarks, name some nodes as landmarks")
	case s.Near != ByLandmarks && len(s.Landmarks) > 0:
		return fmt.Errorf("landmarks are of no use when near hosts are found by %s", s.Near)
	case s.Threshold < 0 || s.Tuning < 0:
		return errors.New("neither the threshold nor the time for tuning can be negative")
	}
	return nil
}
