package audit

// A leafCentre is a leaf's most central scored host, and the members' mean RTT from it.
type leafCentre struct {
	centre    *rowScore
	scatterMS float64
}

// similarities returns each leaf's term of the Davies-Bouldin index: its similarity
// to the leaf most like it. It is nil for a leaf with no scored host.
//
// With all pairs the centres are the medoids, as in package quality. A sample
// has gaps: where two centres did not ping each other, the mean RTT from one to
// the other's leaf stands in, and a leaf with no centre is taken to be as wide
// as the leaf that it is compared with.
func (a *audit) similarities(e *contender, rowScores []rowScore) []*float64 {
	centres := centresOf(e, rowScores)
	terms := make([]*float64, len(e.leaves))
	for l, own := range centres {
		if own.centre == nil {
			continue
		}
		for _, r := range own.centre.leaves {
			other, gap := centres[r.leaf], r.ms
			if other.centre != nil {
				if between := a.pings.between(pair{own.centre.host, other.centre.host}); between.answered {
					gap = between.ms
				}
			} else if len(e.leaves[r.leaf].live) > 1 {
				other = own
			}
			if similarity := (own.scatterMS + other.scatterMS) / gap; gap > 0 && (terms[l] == nil || similarity > *terms[l]) {
				terms[l] = &similarity
			}
		}
	}
	return terms
}

func centresOf(e *contender, rowScores []rowScore) []leafCentre {
	centres := make([]leafCentre, len(e.leaves))
	for i, v := range rowScores {
		l := e.leafOf[v.host]
		if l == noLeaf || v.fellows == 0 && len(e.leaves[l].live) > 1 {
			continue
		}
		scatter := v.intraMS * v.fellows / (v.fellows + 1)
		if best := centres[l]; best.centre == nil || scatter < best.scatterMS-tie || scatter < best.scatterMS+tie && v.host < best.centre.host {
			centres[l] = leafCentre{&rowScores[i], scatter}
		}
	}
	return centres
}
