package ring

import (
	"slices"

	"github.com/tracecluster/tracecluster/overlay"
)

const (
	// notify tells a node that the sender takes it for its successor.
	notify overlay.Call[notice, neighbours] = "ring.notify"
	// introduce passes a node along the ring to the one that should precede it.
	introduce overlay.Message[introduction] = "ring.introduce"
	// goodbye tells a node's two neighbours that it leaves.
	goodbye overlay.Message[leaveNotice] = "ring.goodbye"
)

type notice struct {
	Cluster overlay.Cluster
	Joining bool
}

// neighbours is a node's place on a ring. It is zero if the node is not on it.
type neighbours struct {
	Entered     bool
	Predecessor overlay.Peer
	Successors  []overlay.Peer
}

type introduction struct {
	Cluster overlay.Cluster
	Peer    overlay.Peer
}

type leaveNotice struct {
	Cluster   overlay.Cluster
	Successor overlay.Peer
}

// stabilise checks the successor. A node that has lost them all starts from the
// nearest node that it still knows, and only with none is it alone.
func (r *Ring) stabilise() {
	if len(r.successors) == 0 {
		known := slices.Collect(r.links)
		if predecessor := r.livePredecessor(); !predecessor.IsZero() {
			known = append(known, predecessor)
		}
		if len(known) == 0 {
			r.setPredecessor(r.self, false)
			return
		}
		r.successors = []overlay.Peer{slices.MinFunc(known, r.clockwise)}
	}
	r.notifyPeer(r.successors[0])
}

// notifyPeer notifies a peer, and follows it if it answers and no closer node
// has turned up meanwhile.
func (r *Ring) notifyPeer(peer overlay.Peer) {
	notify.Ask(r.node, peer, notice{r.cluster, !r.entered}, func(its neighbours, err error) {
		switch {
		case err != nil:
			r.all.Forget(peer)
		case !its.Entered:
		case r.mayFollow(peer):
			r.follow(peer, its)
		default:
			r.consider(peer)
		}
	})
}

func (r *Ring) mayFollow(peer overlay.Peer) bool {
	return peer == r.successor() || between(r.self.ID, peer.ID, r.successor().ID)
}

// follow makes a peer the successor. Every change is passed on at once, and no
// node is displaced without being introduced to another. That is what closes a
// ring after a join, and zips two rings into one, without waiting for rounds.
func (r *Ring) follow(peer overlay.Peer, its neighbours) {
	former, list := r.successor(), r.listFrom(peer, its.Successors)
	if former != r.self && !slices.Contains(list, former) {
		r.introduce(former, peer)
	}
	if !slices.Equal(list, r.successors) {
		r.successors = list
		r.introduce(r.self, r.livePredecessor())
	}
	r.entered = true
	r.all.watcher.Moved()

	switch before := its.Predecessor; {
	case before.IsZero() || before == r.self:
	case between(r.self.ID, before.ID, peer.ID):
		r.notifyPeer(before)
	default:
		r.introduce(r.self, before)
	}
}

// listFrom returns a successor list that starts at first and stops short of
// coming round to the node again.
func (r *Ring) listFrom(first overlay.Peer, rest []overlay.Peer) []overlay.Peer {
	list := append(make([]overlay.Peer, 0, Successors), first)
	for _, peer := range rest {
		if len(list) == Successors || r.clockwise(list[len(list)-1], peer) >= 0 {
			break
		}
		list = append(list, peer)
	}
	return list
}

func (rs *Rings) onNotify(from overlay.Peer, n notice) neighbours {
	r := rs.in(n.Cluster)
	if r == nil {
		return neighbours{}
	}
	answer := r.neighbours()
	switch former := r.predecessor; {
	case former.IsZero() || r.predecessorDead || between(former.ID, from.ID, r.self.ID):
		r.setPredecessor(from, n.Joining)
	case former != from:
		// The sender has skipped the predecessor, which may be dead.
		r.node.Ping(former, func(_ overlay.Link, err error) {
			if err != nil {
				rs.Forget(former)
				r.introduce(r.self, from)
			}
		})
	}
	return answer
}

func (r *Ring) neighbours() neighbours {
	if r.predecessorDead {
		return neighbours{Entered: true, Successors: r.successors}
	}
	return neighbours{true, r.predecessor, r.successors}
}

// setPredecessor moves the start of the node's arc. A newcomer only takes keys
// away; any other change may bring keys that are held elsewhere.
func (r *Ring) setPredecessor(peer overlay.Peer, newcomer bool) {
	first := r.predecessor.IsZero()
	if peer != r.predecessor && (!newcomer || r.livePredecessor().IsZero()) {
		r.node.Unsettle()
	}
	r.predecessor, r.predecessorDead = peer, false
	r.all.watcher.Moved()
	if first {
		r.arrive()
	}
}

func (r *Ring) introduce(peer, to overlay.Peer) {
	if !to.IsZero() {
		introduce.Send(r.node, to, introduction{r.cluster, peer})
	}
}

func (rs *Rings) onIntroduce(_ overlay.Peer, i introduction) {
	if r := rs.in(i.Cluster); r != nil {
		r.consider(i.Peer)
	}
}

// consider notifies a peer that belongs right after this node, and passes
// any other on towards its place.
func (r *Ring) consider(peer overlay.Peer) {
	switch {
	case peer.ID == r.self.ID:
	case r.mayFollow(peer):
		r.notifyPeer(peer)
	default:
		r.introduce(peer, r.closestBefore(peer.ID-1))
	}
}

func (r *Ring) leave() {
	for _, peer := range []overlay.Peer{r.successor(), r.livePredecessor()} {
		if !peer.IsZero() && peer != r.self {
			goodbye.Send(r.node, peer, leaveNotice{r.cluster, r.successor()})
		}
	}
}

func (rs *Rings) onGoodbye(from overlay.Peer, f leaveNotice) {
	rs.drop(from)
	if r := rs.in(f.Cluster); r != nil && f.Successor != from {
		r.consider(f.Successor)
	}
}
