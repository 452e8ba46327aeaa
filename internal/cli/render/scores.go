package render

import (
	"fmt"
	"io"
	"strconv"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
)

// FormatSVG is a plot.
const FormatSVG cli.Format = "svg"

type score = evaluate.Score

var scoreColumns = []cli.Column[score]{
	{Name: "algorithm", Cell: func(s score) string { return string(s.Algorithm) }},
	{Name: "asked", Cell: func(s score) string { return strconv.Itoa(s.Asked) }},
	{Name: "clusters", Cell: func(s score) string { return decimal(s.Clusters, 0) }},
	{Name: "alone", Cell: func(s score) string { return decimal(s.Alone, 3) }},
	{Name: "fcr", Cell: func(s score) string { return ofFellows(s, s.FCR, 3) }},
	{Name: "fcr_p50", Cell: func(s score) string { return ofFellows(s, s.FCRDeciles[5], 3) }},
	{Name: "fcr_p90", Cell: func(s score) string { return ofFellows(s, s.FCRDeciles[9], 3) }},
	{Name: "intra_ms", Cell: func(s score) string { return ofFellows(s, s.IntraMS, 3) }},
	{Name: "gain_ratio", Cell: func(s score) string { return ofFellows(s, s.GainRatio, 2) }},
	{Name: "davies_bouldin", Cell: func(s score) string { return ofFellows(s, s.DaviesBouldin, 2) }},
	{Name: "error_p50", Cell: func(s score) string { return optional(s.Estimates > 0, s.ErrorMedian, 3) }},
	{Name: "error_p90", Cell: func(s score) string { return optional(s.Estimates > 0, s.Error90, 3) }},
	{Name: "probes", Cell: func(s score) string { return decimal(s.Probes, 1) }},
	{Name: "most_probes", Cell: func(s score) string { return strconv.Itoa(s.MostProbes) }},
	{Name: "packets", Cell: func(s score) string { return optional(s.Packets > 0, s.Packets, 0) }},
}

// ofFellows keeps a clustering in which every host is alone from scoring a perfect 0.
func ofFellows(s score, value float64, places int) string {
	return optional(s.Alone < 1, value, places)
}

// Scores writes a row for each score, or plots them.
func Scores(w io.Writer, format cli.Format, scores []evaluate.Score) error {
	if format == FormatSVG {
		return plot(w, scores)
	}
	return cli.WriteRows(w, format, scoreColumns, scores)
}

// Quality sums up one score in a line.
func Quality(w io.Writer, s evaluate.Score) {
	if s.Alone == 1 {
		fmt.Fprintln(w, "no host has a fellow member, so there is nothing to score")
		return
	}
	fmt.Fprintf(w, "fcr %.3f, intra %.3f ms, %.1f%% of hosts alone; %.1f traces and pings a host, %d at most\n",
		s.FCR, s.IntraMS, 100*s.Alone, s.Probes, s.MostProbes)
}
