package clustering

// Atlas is another name for [Estimates].
//
// Deprecated: Use [Estimates].
type Atlas = Estimates

// Atlas is another name for [Result.Estimates].
//
// Deprecated: Use [Result.Estimates].
func (r *Result) Atlas() *Atlas { return r.Estimates() }
