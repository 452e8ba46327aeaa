package render

import (
	"cmp"
	_ "embed"
	"html/template"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/internal/sim/evaluate"
)

//go:embed plot.svg.tmpl
var plotSource string

var plotTemplate = template.Must(template.New("plot").Parse(plotSource))

// The size of one panel; the template lays them out.
const panelWidth, panelHeight = 340, 280

// colours is the palette of Okabe and Ito, which colour-blind readers can tell apart.
var colours = []string{"#d55e00", "#e69f00", "#009e73", "#0072b2", "#56b4e9", "#cc79a7", "#999999", "#000000"}

type figure struct {
	Panels []panel
	Legend []series
}

type panel struct {
	Title          string
	Left           int
	XTicks, YTicks []tick
	Series         []series
}

type tick struct {
	At    string
	Label string
}

type series struct {
	Name   string
	Colour string
	Dashed bool
	Points []point
	Top    int // in the legend
}

type point struct{ X, Y string }

// Line returns the points as an SVG polyline takes them.
func (s series) Line() string {
	pairs := make([]string, len(s.Points))
	for i, p := range s.Points {
		pairs[i] = p.X + "," + p.Y
	}
	return strings.Join(pairs, " ")
}

// plot draws fcr and intra against the number of clusters, side by side.
func plot(w io.Writer, scores []score) error {
	fcr := panelOf("False clustering rate", scores, func(s score) float64 { return s.FCR })
	intra := panelOf("Mean RTT to a fellow member (ms)", scores, func(s score) float64 { return s.IntraMS })
	fcr.Left, intra.Left = 60, 60+panelWidth+70
	return plotTemplate.Execute(w, figure{Panels: []panel{fcr, intra}, Legend: fcr.Series})
}

func panelOf(title string, scores []score, value func(score) float64) panel {
	fewest, most, highest := math.Inf(1), 0.0, 0.0
	var asked []int
	for _, s := range scores {
		fewest, most = min(fewest, cmp.Or(s.Clusters, fewest), float64(s.Asked)), max(most, s.Clusters, float64(s.Asked))
		highest, asked = max(highest, value(s)), append(asked, s.Asked)
	}
	// The number of clusters is on a log scale, with some room at both ends.
	from, to := math.Log(fewest)-0.15, math.Log(most)+0.15
	x := func(clusters float64) string {
		return decimal(panelWidth*(math.Log(clusters)-from)/(to-from), 1)
	}
	step := roundStep(highest / 5)
	steps := max(1, math.Ceil(highest/step))
	y := func(v float64) string { return decimal(panelHeight*(1-v/(steps*step)), 1) }

	p := panel{Title: title}
	slices.Sort(asked)
	for _, clusters := range slices.Compact(asked) {
		p.XTicks = append(p.XTicks, tick{x(float64(clusters)), strconv.Itoa(clusters)})
	}
	for i := 0.0; i <= steps; i++ {
		p.YTicks = append(p.YTicks, tick{y(i * step), strconv.FormatFloat(i*step, 'g', 6, 64)})
	}
	for i, algorithm := range evaluate.Algorithms() {
		line := series{
			Name: string(algorithm), Colour: colours[i%len(colours)], Top: 60 + 24*len(p.Series),
			Dashed: !slices.Contains(clustering.Algorithms(), algorithm),
		}
		for _, s := range scores {
			if s.Algorithm == algorithm && s.Alone < 1 {
				line.Points = append(line.Points, point{x(s.Clusters), y(value(s))})
			}
		}
		if len(line.Points) > 0 {
			p.Series = append(p.Series, line)
		}
	}
	return p
}

// roundStep returns the least of 1, 2 and 5 times a power of ten that is at least step.
func roundStep(step float64) float64 {
	if step == 0 {
		return 1
	}
	unit := math.Pow(10, math.Floor(math.Log10(step)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*unit >= step {
			return factor * unit
		}
	}
	return 10 * unit
}
