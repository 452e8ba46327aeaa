package saxonsdht

import (
	"cmp"
	"slices"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

const (
	// maxLevel bounds the hierarchy. Its radius is the longest path of a look-up.
	maxLevel = 7
	// backOff is the paper's α and β: the periods that each rival adds to the
	// longest wait before a promotion or a demotion by rule 2.
	backOff = 0.5
)

// routingRadius returns how many hops a landmark's advertisement travels: 2, 4, 8...
func routingRadius(level int) int { return 2 << level }

// reach returns how many hops a node can be from its ancestor at some level:
// the sum of the routing radii below.
func reach(level int) int { return routingRadius(level) - 2 }

// peerRadius returns how many hops the notice of a landmark travels: 1, 5, 13,
// 29... Where the descendants of two landmarks meet, that is as far apart as the
// two can be. With the paper's 9 for level 2, a long thin mesh keeps two tops.
func peerRadius(level int) int { return 2*reach(level) + 1 }

// crowdingRadius returns how near a landmark must be to another to give way to
// it by rule 2. The paper's is twice this, which is the very distance at which a
// node does without a promotion: any new link may then change a level, and move keys.
func crowdingRadius(level int) int { return routingRadius(level-1) / 2 }

// A notice says that there is a landmark of at least some level, so many hops
// away. A node passes on the nearest two for each level, which is enough for
// any landmark to hear of one other than itself.
type notice struct {
	Level, Hops int
	Landmark    overlay.ID
}

func (n notice) compare(other notice) int {
	return cmp.Or(cmp.Compare(n.Level, other.Level), cmp.Compare(n.Hops, other.Hops), cmp.Compare(n.Landmark, other.Landmark))
}

func (d *DHT) gatherNotices() (changed bool) {
	var nearest [maxLevel + 1][2]notice
	for level := 1; level <= d.level; level++ {
		nearest[level][0] = notice{level, 0, d.table.self}
	}
	for _, neighbour := range d.neighbours {
		for _, n := range neighbour.notices {
			if n.Level >= 1 && n.Level <= maxLevel && n.Hops < peerRadius(n.Level) && n.Landmark != d.table.self {
				n.Hops++
				keepNearest(&nearest[n.Level], n)
			}
		}
	}
	var notices []notice
	for _, two := range nearest {
		for _, n := range two {
			if n.Landmark != 0 {
				notices = append(notices, n)
			}
		}
	}
	changed = !slices.Equal(notices, d.notices)
	d.notices = notices
	return changed
}

// keepNearest keeps the notices of the two nearest landmarks, in order.
func keepNearest(two *[2]notice, n notice) {
	before := func(held notice) bool { return held.Landmark == 0 || n.compare(held) < 0 }
	switch {
	case n.Landmark == two[0].Landmark:
		if before(two[0]) {
			two[0] = n
		}
	case before(two[0]):
		two[0], two[1] = n, two[0]
	case before(two[1]):
		two[1] = n
	}
}

// hasPeer reports whether the node knows of another landmark of at least some level.
func (d *DHT) hasPeer(level int) bool {
	if level == 0 {
		return len(d.neighbours) > 0
	}
	return slices.ContainsFunc(d.notices, func(n notice) bool { return n.Level == level && n.Landmark != d.table.self })
}

// contested reports whether the node has peers, and needs a parent.
func (d *DHT) contested() bool {
	for e := range d.table.all {
		if e.level > d.level && e.Hops <= routingRadius(d.level) {
			return false
		}
	}
	return d.level < maxLevel && d.hasPeer(d.level) && !d.canDoWithoutParent()
}

// canDoWithoutParent reports whether a landmark that has lost its parents may stay as
// it is, with no keys, until a new one comes into range. Its promotion would move many
// times the keys that it had. But it must be so near to the top that its children hear of that.
func (d *DHT) canDoWithoutParent() bool {
	if d.young() || d.topLevel <= d.level {
		return false
	}
	return slices.ContainsFunc(d.top, func(id overlay.ID) bool {
		e := d.table.find(id, d.topLevel)
		return e != nil && e.Hops <= routingRadius(d.topLevel-1)
	})
}

// redundant reports whether another landmark could easily be the node's parent if
// it went down a level. Of two at the same level, only the greater ID gives way.
func (d *DHT) redundant() bool {
	for e := range d.table.all {
		outranks := e.level > d.level || e.level == d.level && e.id < d.table.self
		if outranks && e.Hops <= crowdingRadius(d.level) {
			return true
		}
	}
	return false
}

// youngPeriods is how long a landmark is not yet established. It covers the default
// tuning of the mesh. More spread keys more evenly, and move more of them.
const youngPeriods = 40

func (d *DHT) young() bool {
	return d.node.Now().Sub(d.levelSince) < youngPeriods*d.node.Timing().Period
}

// hasParent reports whether some landmark above the node lists it as a child.
func (d *DHT) hasParent() bool {
	for e := range d.table.all {
		if e.level > d.level && e.Hops <= routingRadius(d.level) && slices.Contains(e.Advertisement.Children[d.level], d.table.self) {
			return true
		}
	}
	return false
}

// describeSelf renews the node's advertisement if that is out of date. A
// landmark is one of its own children, so it owns keys like any other node.
//
// In the paper, every node in range is a child, so that any new link moves keys.
// Here a landmark that is no longer young takes no established node as a new child.
func (d *DHT) describeSelf() {
	last, young := d.table.entry(d.table.self).Advertisement, d.young()
	children := make([]circle, d.level)
	for level := range children {
		for e := range d.table.all {
			if e.level < level || e.Hops > routingRadius(level) {
				continue
			}
			if _, listed := slices.BinarySearch(last.Children[level], e.id); listed || young || !e.Advertisement.Established {
				children[level] = append(children[level], e.id)
			}
		}
	}
	contested, established := d.contested(), !young && d.hasParent()
	if contested != last.Contested || established != last.Established || !slices.EqualFunc(children, last.Children, slices.Equal) {
		d.table.advertise(&advertisement{Peer: last.Peer, Version: last.Version + 1, Children: children, Contested: contested, Established: established})
	}
}

// A change is a move up or down the hierarchy that a node may plan.
type change int

const (
	stay change = iota
	promotion
	demotionByRule1 // the node has no child
	demotionByRule2 // the node could be another's child
)

func (d *DHT) wanted() change {
	switch {
	// A landmark that is its own only child stays if it would be promoted again.
	case d.level > 0 && !d.hasPeer(d.level-1):
		return demotionByRule1
	case d.level > 0 && d.young() && d.redundant():
		return demotionByRule2
	case d.contested():
		return promotion
	default:
		return stay
	}
}

// A plan is a change that the node will make unless its reason goes away.
type plan struct {
	change change
	made   time.Time
	chance float64 // where in the range of delays it falls
	wake   time.Time
}

// review plans a change of level, calls one off, or makes one that is due. The
// delay is worked out anew at each recomputation, since rivals come and go.
func (d *DHT) review() {
	wanted, now := d.wanted(), d.node.Now()
	if wanted == stay {
		d.plan = plan{}
		return
	}
	if d.plan.change != wanted {
		d.plan = plan{change: wanted, made: now, chance: d.node.Rand().Float64()}
	}
	switch due := d.plan.made.Add(d.delay()); {
	case !now.Before(due):
		d.changeLevel()
	case !d.plan.wake.After(now) || due.Before(d.plan.wake):
		d.plan.wake = due
		d.node.After(due.Sub(now), func() {
			if d.plan.wake.Equal(due) {
				d.recompute()
			}
		})
	}
}

func (d *DHT) changeLevel() {
	if d.plan.change == promotion {
		d.level++
	} else {
		d.level--
	}
	d.plan, d.levelSince = plan{}, d.node.Now()
	// The node's entry must have its new level before it lists its children.
	last := d.table.entry(d.table.self).Advertisement
	d.table.advertise(&advertisement{Peer: last.Peer, Version: last.Version + 1, Children: make([]circle, d.level)})
	d.recomputeSoon() // to plan the next change
}

// delay is a period, the time for news to cross the routing radius, and a random
// part that grows with the number of rivals: the peers that might make the same
// change at the same moment. The paper counts every peer, so that the last orphans
// of a large overlay wait for many periods with no one in their way.
func (d *DHT) delay() time.Duration {
	period := d.node.Timing().Period
	delay := period + time.Duration(routingRadius(d.level))*period/4
	if d.plan.change == demotionByRule1 {
		return delay
	}
	rivals := 0
	for e := range d.table.all {
		if e.level != d.level {
			continue
		}
		if d.plan.change == promotion && e.Advertisement.Contested || d.plan.change == demotionByRule2 && e.Hops <= crowdingRadius(d.level) {
			rivals++
		}
	}
	return delay + time.Duration(d.plan.chance*backOff*float64(rivals)*float64(period))
}
