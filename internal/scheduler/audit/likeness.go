package audit

// A ball is a leaf's most central scored host, and the members' mean RTT from it.
type ball struct {
	centre    *verdict
	scatterMS float64
}

// likenesses returns each leaf's term of the Davies-Bouldin index: its likeness
// to the leaf most like it. It is nil for a leaf with no scored host.
//
// With all pairs the centres are the medoids, as in package quality. A sample
// has gaps: where two centres did not ping each other, the mean RTT from one to
// the other's leaf stands in, and a leaf with no centre is taken to be as wide
// as the leaf that it is compared with.
func (a *audit) likenesses(e *entry, verdicts []verdict) []*float64 {
	balls := ballsOf(e, verdicts)
	terms := make([]*float64, len(e.leaves))
	for l, own := range balls {
		if own.centre == nil {
			continue
		}
		for _, r := range own.centre.leaves {
			other, gap := balls[r.leaf], r.ms
			if other.centre != nil {
				if between := a.pings.between(pair{own.centre.host, other.centre.host}); between.heard {
					gap = between.ms
				}
			} else if len(e.leaves[r.leaf].live) > 1 {
				other = own
			}
			if likeness := (own.scatterMS + other.scatterMS) / gap; gap > 0 && (terms[l] == nil || likeness > *terms[l]) {
				terms[l] = &likeness
			}
		}
	}
	return terms
}

func ballsOf(e *entry, verdicts []verdict) []ball {
	balls := make([]ball, len(e.leaves))
	for i, v := range verdicts {
		l := e.leafOf[v.host]
		if l == noLeaf || v.fellows == 0 && len(e.leaves[l].live) > 1 {
			continue
		}
		scatter := v.intraMS * v.fellows / (v.fellows + 1)
		if best := balls[l]; best.centre == nil || scatter < best.scatterMS-tie || scatter < best.scatterMS+tie && v.host < best.centre.host {
			balls[l] = ball{&verdicts[i], scatter}
		}
	}
	return balls
}
