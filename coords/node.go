package coords

import (
	"fmt"
	"math"
	"slices"
)

// A Node is one host's Vivaldi coordinate, which it updates one sample at a
// time. Hosts send each other their [Node.Point] and [Node.RelativeError] with
// whatever they exchange anyway. A Node is not safe for concurrent use.
type Node struct {
	point         Point
	relativeError float64
	rule
}

// NewNode returns a node at the origin. Nodes that are to meet need the same
// dimensions and height; 8 and true suit the Internet. Each should have a seed
// of its own, which decides the way that it first moves.
func NewNode(dimensions int, height bool, seed uint64) (*Node, error) {
	const maxDimensions = 1024 // only to catch a slip of the hand
	if dimensions < 1 || dimensions > maxDimensions {
		return nil, fmt.Errorf("a node has from 1 to %d dimensions, not %d", maxDimensions, dimensions)
	}
	return &Node{Point{Vector: make([]float64, dimensions)}, 1, newRule(height, seed)}, nil
}

// Point returns a copy of the node's position.
func (n *Node) Point() Point { return Point{slices.Clone(n.point.Vector), n.point.Height} }

// RelativeError returns the node's estimate of how far off its distances are,
// as a share of the RTT. It starts at 1.
func (n *Node) RelativeError() float64 { return n.relativeError }

// Update moves the node by an RTT to another node, which has that point and
// relative error. After an error the node is as it was.
func (n *Node) Update(other Point, otherError, rttMS float64) error {
	if _, err := n.point.CheckedDistance(other); err != nil {
		return err
	}
	if !(otherError >= 0) || math.IsInf(otherError, 1) {
		return fmt.Errorf("a relative error of %v is negative or not finite", otherError)
	}
	if err := checkRTT(rttMS); err != nil {
		return err
	}
	n.update(&n.point, &n.relativeError, &other, otherError, max(rttMS, floorMS), moveGain)
	return nil
}
