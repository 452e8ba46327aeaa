package render

import (
	"encoding/json"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/chart"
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

// plot stacks a panel for each figure. X is on a log scale if it is positive and
// spans more than a factor of ten.
func (t Table) plot(w io.Writer) error {
	p := chart.Plot{XLabel: t.X, X: chart.Scale{From: math.Inf(1), To: math.Inf(-1), Margin: 0.05}}
	for _, row := range t.Rows {
		p.XTicks, p.X.From, p.X.To = append(p.XTicks, row.X), min(p.X.From, row.X), max(p.X.To, row.X)
	}
	p.X.Log = p.X.From > 0 && p.X.To > 10*p.X.From
	for i, figure := range t.Figures {
		p.Title += figure.Name + ", "
		p.Panels = append(p.Panels, chart.Panel{Title: figure.Name, Lines: t.lines(i)})
	}
	p.Title += "against " + t.X
	return p.WriteSVG(w)
}

func (t Table) lines(figure int) (lines []chart.Line) {
	for _, row := range t.Rows {
		name := strings.Join(row.Labels, " ")
		i := slices.IndexFunc(lines, func(l chart.Line) bool { return l.Name == name })
		if i < 0 {
			i, lines = len(lines), append(lines, chart.Line{Name: name, Colour: len(lines)})
		}
		if finite(row.Figures[figure]) {
			lines[i].Points = append(lines[i].Points, chart.Point{X: row.X, Y: row.Figures[figure]})
		}
	}
	return lines
}
