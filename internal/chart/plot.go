package chart

import (
	_ "embed"
	"html/template"
	"io"
	"math"
	"slices"
)

//go:embed plot.svg.tmpl
var plotSource string

var plotTemplate = template.Must(template.New("plot").Funcs(template.FuncMap{
	"exact":  func(value float64) string { return decimal(value, -1) },
	"colour": func(l Line) string { return colours[l.Colour%len(colours)] },
	"dashed": func(l Line) bool { return l.Dashed || l.Colour >= len(colours) },
	"add":    func(a, b int) int { return a + b },
	"keyTop": func(i int) int { return 60 + 24*i },
}).Parse(plotSource))

// The size of one panel in pixels, as the template has it too.
const panelWidth, panelHeight = 340, 280

// colours is the palette of Okabe and Ito, which colour-blind readers can tell apart.
var colours = []string{"#d55e00", "#e69f00", "#009e73", "#0072b2", "#56b4e9", "#cc79a7", "#999999", "#000000"}

// A Plot is panels of lines over one variable, with the legend of the first.
type Plot struct {
	Title, XLabel string
	X             Scale
	// XTicks may come in any order, and repeat.
	XTicks []float64
	Panels []Panel
	// SideBySide puts the panels in a row, and not in a column.
	SideBySide bool
}

// A Panel has a Y axis of its own, which takes in zero and ends on round numbers.
type Panel struct {
	Title string
	Lines []Line
}

// A Line joins some points.
type Line struct {
	Name string
	// Colour is a place in the palette. Beyond its end the colours repeat, dashed.
	Colour int
	Dashed bool
	Points []Point
}

// A Point is in the units of the data.
type Point struct{ X, Y float64 }

// A page is a plot laid out in pixels.
type page struct {
	Plot
	Width, Height int
	Frames        []frame
	// Key is where the legend begins, from the left.
	Key int
}

// A frame is a panel in its place. Its Y axis runs from first to last times unit.
type frame struct {
	Panel
	Left, Top         int
	unit, first, last float64
}

// WriteSVG writes the plot as a file that needs nothing else.
func (p Plot) WriteSVG(w io.Writer) error {
	const rowHeight, columnWidth = panelHeight + 100, panelWidth + 70
	p.XTicks = slices.Compact(slices.Sorted(slices.Values(p.XTicks)))
	out := page{Plot: p, Width: 760, Key: 440}
	for i, panel := range p.Panels {
		f := frameOf(panel)
		if f.Left, f.Top = 70, 45+i*rowHeight; p.SideBySide {
			f.Left, f.Top = 60+i*columnWidth, 45
		}
		out.Frames = append(out.Frames, f)
	}
	if out.Height = max(len(p.Panels)*rowHeight, 80+24*len(out.Legend())); p.SideBySide {
		out.Width, out.Height, out.Key = len(p.Panels)*columnWidth+140, rowHeight, len(p.Panels)*columnWidth+15
	}
	return plotTemplate.Execute(w, out)
}

func (p page) Legend() []Line {
	if len(p.Panels) == 0 {
		return nil
	}
	return p.Panels[0].Lines
}

func (p page) Across(x float64) string { return decimal(panelWidth*float64(p.X.At(x)), 1) }

func frameOf(panel Panel) frame {
	var lowest, highest float64
	for _, l := range panel.Lines {
		for _, at := range l.Points {
			lowest, highest = min(lowest, at.Y), max(highest, at.Y)
		}
	}
	unit := roundUp((highest - lowest) / 5)
	return frame{Panel: panel, unit: unit, first: math.Floor(lowest / unit), last: max(1, math.Ceil(highest/unit))}
}

// Down has two forms of one formula. They round a tie in the last digit differently,
// and each layout's files keep their bytes from release to release.
func (p page) Down(f frame, y float64) string {
	if p.SideBySide && f.first == 0 {
		return decimal(panelHeight*(1-y/(f.last*f.unit)), 1)
	}
	return decimal(panelHeight*(f.last-y/f.unit)/(f.last-f.first), 1)
}

func (f frame) YTicks() (values []float64) {
	for i := f.first; i <= f.last; i++ {
		values = append(values, i*f.unit)
	}
	return values
}

// roundUp returns the least of 1, 2 and 5 times a power of ten that is at least gap.
func roundUp(gap float64) float64 {
	if gap == 0 {
		return 1
	}
	unit := math.Pow(10, math.Floor(math.Log10(gap)))
	for _, factor := range []float64{1, 2, 5} {
		if factor*unit >= gap {
			return factor * unit
		}
	}
	return 10 * unit
}
