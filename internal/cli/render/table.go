package render

import (
	_ "embed"
	"encoding/json"
	"fmt"
	"html/template"
	"io"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/tracecluster/tracecluster/internal/cli"
)

// A Table is the result of an experiment: figures for several series, each at
// one or more values of a variable.
type Table struct {
	// Labels names the columns that tell series apart, and X the variable.
	Labels  []string
	X       string
	Figures []Figure
	Rows    []Row
}

// A Figure is a column of numbers, printed to so many decimal places.
type Figure struct {
	Name   string
	Places int
}

// A Row has a cell for each of its table's labels and figures. NaN is an empty cell.
type Row struct {
	Labels  []string
	X       float64
	Figures []float64
}

// Write prints the table, or plots each figure against X with a line for each series.
func (t Table) Write(w io.Writer, format cli.Format) error {
	if format == FormatSVG {
		return t.plot(w)
	}
	var columns []cli.Column[Row]
	for i, name := range t.Labels {
		columns = append(columns, cli.Column[Row]{Name: name, Cell: func(r Row) string { return r.Labels[i] }})
	}
	columns = append(columns, cli.Column[Row]{Name: t.X, Cell: func(r Row) string { return decimal(r.X, -1) }})
	for i, f := range t.Figures {
		columns = append(columns, cli.Column[Row]{Name: f.Name, Cell: func(r Row) string {
			return optional(finite(r.Figures[i]), r.Figures[i], f.Places)
		}})
	}
	if format == cli.FormatJSON {
		return cli.WriteJSON(w, t.objects(columns))
	}
	return cli.WriteRows(w, format, columns, t.Rows)
}

func finite(value float64) bool { return !math.IsNaN(value) && !math.IsInf(value, 0) }

// objects returns each row as a JSON object whose members are in column order.
func (t Table) objects(columns []cli.Column[Row]) []json.RawMessage {
	quote := func(text string) string {
		quoted, _ := json.Marshal(text) // a string cannot fail
		return string(quoted)
	}
	objects := make([]json.RawMessage, len(t.Rows))
	for i, row := range t.Rows {
		members := make([]string, len(columns))
		for j, column := range columns {
			cell := column.Cell(row)
			if j < len(t.Labels) {
				cell = quote(cell)
			} else if cell == "" {
				cell = "null"
			}
			members[j] = quote(column.Name) + ":" + cell
		}
		objects[i] = fmt.Appendf(nil, "{%s}", strings.Join(members, ","))
	}
	return objects
}

//go:embed table.svg.tmpl
var tableSource string

var tableTemplate = template.Must(template.New("table").Parse(tableSource))

// plot stacks a panel for each figure, with the legend beside the first.
func (t Table) plot(w io.Writer) error {
	const rowHeight = panelHeight + 100
	type placed struct {
		panel
		Top int
	}
	var figure struct {
		X      string
		Height int
		Panels []placed
		Legend []series
	}
	for i := range t.Figures {
		figure.Panels = append(figure.Panels, placed{t.panel(i), 45 + i*rowHeight})
		figure.Legend = figure.Panels[0].Series
	}
	figure.X, figure.Height = t.X, max(len(t.Figures)*rowHeight, 80+24*len(figure.Legend))
	return tableTemplate.Execute(w, figure)
}

func (t Table) panel(figure int) panel {
	var xs []float64
	lowest, highest := 0.0, 0.0
	for _, row := range t.Rows {
		if xs = append(xs, row.X); finite(row.Figures[figure]) {
			lowest, highest = min(lowest, row.Figures[figure]), max(highest, row.Figures[figure])
		}
	}
	slices.Sort(xs)
	xs = slices.Compact(xs)
	x := xScale(xs)
	step := roundStep((highest - lowest) / 5)
	first, last := math.Floor(lowest/step), max(1, math.Ceil(highest/step))
	y := func(v float64) string { return decimal(panelHeight*(last-v/step)/(last-first), 1) }

	p := panel{Title: t.Figures[figure].Name}
	for _, value := range xs {
		p.XTicks = append(p.XTicks, tick{x(value), decimal(value, -1)})
	}
	for i := first; i <= last; i++ {
		p.YTicks = append(p.YTicks, tick{y(i * step), strconv.FormatFloat(i*step, 'g', 6, 64)})
	}
	for _, row := range t.Rows {
		name := strings.Join(row.Labels, " ")
		i := slices.IndexFunc(p.Series, func(s series) bool { return s.Name == name })
		if i < 0 {
			i = len(p.Series)
			p.Series = append(p.Series, series{Name: name, Colour: colours[i%len(colours)], Dashed: i >= len(colours), Top: 60 + 24*i})
		}
		if finite(row.Figures[figure]) {
			p.Series[i].Points = append(p.Series[i].Points, point{x(row.X), y(row.Figures[figure])})
		}
	}
	return p
}

// xScale spreads some sorted values over a panel: by their logarithms if they
// are positive and span more than a factor of ten.
func xScale(xs []float64) func(float64) string {
	warp := func(v float64) float64 { return v }
	if len(xs) > 0 && xs[0] > 0 && xs[len(xs)-1] > 10*xs[0] {
		warp = math.Log
	}
	return func(v float64) string {
		share := 0.5
		if len(xs) > 1 {
			share = (warp(v) - warp(xs[0])) / (warp(xs[len(xs)-1]) - warp(xs[0]))
		}
		return decimal(panelWidth*(0.05+0.9*share), 1)
	}
}
