package chart_test

import (
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/chart"
)

func TestAScalePlacesValues(t *testing.T) {
	for _, c := range []struct {
		scale chart.Scale
		value float64
		want  string
	}{
		{chart.Scale{From: 10, To: 20}, 12, "20.00%"},
		{chart.Scale{From: 20}, 5, "75.00%"},
		{chart.Scale{From: 20}, 20, "0.00%"},
		{chart.Scale{From: 1, To: 100, Log: true}, 10, "50.00%"},
		{chart.Scale{To: 1, Margin: 0.05}, 1, "95.00%"},
		{chart.Scale{From: 3, To: 3}, 3, "50.00%"},
	} {
		if got := c.scale.At(c.value).String(); got != c.want {
			t.Errorf("%v on %+v is at %s, want %s", c.value, c.scale, got, c.want)
		}
	}
}

func TestAPlotHasRoundAxesAndKeepsNamesAsText(t *testing.T) {
	line := chart.Line{Name: "<b>", Colour: 8, Points: []chart.Point{{X: 0, Y: -2}, {X: 10, Y: 7}}}
	plot := chart.Plot{X: chart.Scale{To: 10}, XTicks: []float64{10, 0, 10}, Panels: []chart.Panel{{Lines: []chart.Line{line}}, {}}}
	for sideBySide, second := range map[bool]string{false: "translate(70 425)", true: "translate(470 45)"} {
		var svg strings.Builder
		plot.SideBySide = sideBySide
		if err := plot.WriteSVG(&svg); err != nil {
			t.Fatal(err)
		}
		for want, times := range map[string]int{
			second: 1, `points="0.0,280.0 340.0,28.0"`: 1, ">-2<": 1, ">8<": 1, ">10<": 2, "&lt;b&gt;": 1, "stroke-dasharray": 2,
		} {
			if got := strings.Count(svg.String(), want); got != times {
				t.Errorf("%s is there %d times, want %d:\n%s", want, got, times, &svg)
			}
		}
	}
}
