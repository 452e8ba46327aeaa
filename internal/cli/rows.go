package cli

import (
	"bufio"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"

	"github.com/tracecluster/tracecluster/internal/input/terminal"
)

// A Column is one column of a table or CSV file whose rows are of type R.
type Column[R any] struct {
	Name string
	Cell func(R) string
}

// WriteRows writes rows as a table or as CSV, by columns, or as a JSON array,
// by the rows' own struct tags.
func WriteRows[R any](w io.Writer, format Format, columns []Column[R], rows []R) error {
	switch format {
	case FormatJSON:
		if rows == nil {
			rows = []R{}
		}
		return WriteJSON(w, rows)
	case FormatCSV:
		out := csv.NewWriter(w)
		if err := eachLine(columns, rows, spreadsheetText, out.Write); err != nil {
			return err
		}
		out.Flush()
		return out.Error()
	default:
		return writeTable(w, columns, rows)
	}
}

// WriteJSON writes value as indented JSON.
func WriteJSON[V any](w io.Writer, value V) error {
	out := json.NewEncoder(w)
	out.SetIndent("", "  ")
	return out.Encode(value)
}

func writeTable[R any](w io.Writer, columns []Column[R], rows []R) error {
	buffer := bufio.NewWriter(w)
	table := tabwriter.NewWriter(buffer, 0, 0, 2, ' ', 0)
	err := eachLine(columns, rows, terminal.Text, func(cells []string) error {
		_, err := fmt.Fprintln(table, strings.Join(cells, "\t"))
		return err
	})
	if err != nil {
		return err
	}
	if err := table.Flush(); err != nil {
		return err
	}
	return buffer.Flush()
}

// eachLine passes write the header, and then the escaped cells of each row.
func eachLine[R any](columns []Column[R], rows []R, escape func(string) string, write func([]string) error) error {
	cells := make([]string, len(columns))
	for i, column := range columns {
		cells[i] = column.Name
	}
	if err := write(cells); err != nil {
		return err
	}
	for _, row := range rows {
		for i, column := range columns {
			cells[i] = escape(column.Cell(row))
		}
		if err := write(cells); err != nil {
			return err
		}
	}
	return nil
}

// spreadsheetText puts an apostrophe before a cell that a spreadsheet would
// run as a formula. A signed number is no formula.
func spreadsheetText(cell string) string {
	start := strings.TrimLeft(cell, " ")
	if start == "" || !strings.ContainsAny(start[:1], "=+-@\t\r") {
		return cell
	}
	if len(start) > 1 && strings.ContainsAny(start[:1], "+-") && strings.Trim(start[1:], "0123456789.") == "" {
		return cell
	}
	return "'" + cell
}
