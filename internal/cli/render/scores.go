package render

import (
	"cmp"
	"fmt"
	"io"
	"math"
	"slices"
	"strconv"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/chart"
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

// plot draws fcr and intra against the number of clusters, on a log scale.
func plot(w io.Writer, scores []score) error {
	p := chart.Plot{
		Title:  "False clustering rate and intra-cluster RTT against the number of clusters. Lower is better.",
		XLabel: "Clusters", SideBySide: true,
		Panels: []chart.Panel{
			{Title: "False clustering rate", Lines: linesOf(scores, func(s score) float64 { return s.FCR })},
			{Title: "Mean RTT to a fellow member (ms)", Lines: linesOf(scores, func(s score) float64 { return s.IntraMS })},
		},
	}
	fewest, most := math.Inf(1), 0.0
	for _, s := range scores {
		asked := float64(s.Asked)
		fewest, most, p.XTicks = min(fewest, cmp.Or(s.Clusters, fewest), asked), max(most, s.Clusters, asked), append(p.XTicks, asked)
	}
	room := math.Exp(0.15) // at both ends
	p.X = chart.Scale{From: fewest / room, To: most * room, Log: true}
	return p.WriteSVG(w)
}

// linesOf dashes the algorithms that are for evaluation only.
func linesOf(scores []score, value func(score) float64) (lines []chart.Line) {
	for i, algorithm := range evaluate.Algorithms() {
		line := chart.Line{Name: string(algorithm), Colour: i, Dashed: !slices.Contains(clustering.Algorithms(), algorithm)}
		for _, s := range scores {
			if s.Algorithm == algorithm && s.Alone < 1 {
				line.Points = append(line.Points, chart.Point{X: s.Clusters, Y: value(s)})
			}
		}
		if len(line.Points) > 0 {
			lines = append(lines, line)
		}
	}
	return lines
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
