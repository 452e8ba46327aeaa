package tracefile

import (
	"fmt"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"github.com/tracecluster/tracecluster/internal/input"
)

const (
	noticeRowCase     input.Notice = "a row's name differs from its column's only in letter case or Unicode form, so the column's is used"
	noticeMissingRows input.Notice = "the matrix has fewer rows than columns; it may be cut off"
)

// A matrix is a table with a row and a column for each host.
type matrix struct {
	*table
	hosts    []string
	labelled bool // each row starts with its host; otherwise rows are in the order of the columns
}

// readMatrix reads the matrix whose header is first, if it is one.
func (t *table) readMatrix(first input.Line) bool {
	m, ok := t.findMatrix(first)
	if !ok {
		return false
	}
	if err := m.checkHosts(); err != nil {
		t.Stop(input.Refuse("%w", err))
		return true
	}
	t.Take(first)
	for _, row := range t.PeekLines(input.SampleRows/len(m.hosts) + 2) {
		for _, cell := range t.delimiter.Split(row)[1:] {
			t.decimals.Learn(cell)
		}
	}
	rows := 0
	for l, cells := range t.rows() {
		if err := m.readRow(l.Number, rows, cells); err != nil {
			t.Reject(l.Number, err)
		}
		rows++
	}
	if rows < len(m.hosts) {
		t.Note(first.Number, noticeMissingRows)
	}
	return true
}

// findMatrix tells a header from a title by the rows that follow it.
func (t *table) findMatrix(first input.Line) (matrix, bool) {
	header := input.TrimEmpty(t.delimiter.Split(first.Text))
	if len(header) < 2 {
		return matrix{}, false
	}
	for _, text := range t.PeekLines(4)[1:] {
		row := t.delimiter.Split(text)
		if m, ok := t.fitMatrix(header, row); ok {
			return m, true
		}
		// A title may be followed by a header, but not by a damaged row of numbers.
		if len(input.TrimEmpty(row)) > 0 && (len(row) < len(header) || !input.IsNumber(row[len(header)-1])) {
			break
		}
	}
	return matrix{}, false
}

func (t *table) fitMatrix(header, row []string) (matrix, bool) {
	if len(input.TrimEmpty(row)) == 0 || len(row) < 2 || !slices.ContainsFunc(row[1:], isCell) {
		return matrix{}, false
	}
	switch column := indexFold(header, row[0]); {
	case column == 0 && len(row) > len(header): // no cell above the rows' names
		return matrix{t, header, true}, true
	case column == 1 && len(header) > 2 && isDiagonal(row[1]):
		return matrix{t, header[1:], true}, true
	case column > 0 && len(header) > 2 && len(row) >= len(header) && !input.IsNumber(header[0]) && (header[0] == "" || isDiagonal(row[column])):
		return matrix{t, header[1:], true}, true
	case column == 1 && len(header) > 3 && len(input.TrimEmpty(row)) == len(header) && !slices.ContainsFunc(header, isCell):
		return matrix{t, header[1:], true}, true // too wide for pairs, so the diagonal may hold anything
	case len(input.TrimEmpty(row)) == len(header) && row[0] != "" && isDiagonal(row[0]) && !slices.ContainsFunc(header, input.IsNumber):
		return matrix{t, header, false}, true
	}
	return matrix{}, false
}

// startsNamelessMatrix reports whether first and the next rows are numbers
// with zeros on the diagonal, which could pass for numbered hosts.
func (t *table) startsNamelessMatrix(first []string) bool {
	width := len(input.TrimEmpty(first))
	if width < 3 || !input.IsNumber(first[0]) || !isDiagonal(first[0]) {
		return false
	}
	rows := t.PeekLines(3)
	for i, row := range rows {
		if cells := input.TrimEmpty(t.delimiter.Split(row)); len(cells) != width || !isDiagonal(cells[i]) {
			return false
		}
	}
	return len(rows) == 3
}

func (m matrix) checkHosts() error {
	seen := make(map[string]bool, len(m.hosts))
	for i, host := range m.hosts {
		if err := input.CheckUTF8(host); err != nil {
			return err
		}
		if host == "" || seen[host] {
			return fmt.Errorf("the name of host %d in the header, %.60q, is empty or repeated", i+1, host)
		}
		seen[host] = true
	}
	return nil
}

func (m matrix) readRow(line, own int, cells []string) error {
	if m.labelled {
		name := cells[0]
		if own, cells = indexFold(m.hosts, name), cells[1:]; own < 0 {
			return fmt.Errorf("the matrix has no column for the host %.60q", name)
		}
		if m.hosts[own] != name {
			m.Note(line, noticeRowCase)
		}
	}
	if own >= len(m.hosts) {
		return fmt.Errorf("the matrix has more rows than its %d hosts", len(m.hosts))
	}
	// A row may stop at the diagonal, as in a lower triangle.
	if len(input.TrimEmpty(cells)) > len(m.hosts) || len(cells) < len(m.hosts) && len(cells) != own && len(cells) != own+1 {
		return fmt.Errorf("the row has %d RTTs for %d hosts", len(cells), len(m.hosts))
	}
	for i, cell := range input.TrimEmpty(cells) {
		switch {
		case i == own && isDiagonal(cell):
		case i == own:
			m.Note(line, noticeSelf)
		case isUnmeasured(cell):
			m.Note(line, noticeNoRTT)
		default:
			if err := m.addPair(line, m.hosts[own], m.hosts[i], cell, 1); err != nil {
				m.Reject(line, fmt.Errorf("column %.60q: %w", m.hosts[i], err))
			}
		}
	}
	return nil
}

// indexFold finds name among names, in another letter case or Unicode form if need be.
func indexFold(names []string, name string) int {
	if i := slices.Index(names, name); i >= 0 {
		return i
	}
	return slices.IndexFunc(names, func(other string) bool { return strings.EqualFold(norm.NFC.String(other), norm.NFC.String(name)) })
}

// isUnmeasured reports whether cell is one of the fillers that matrices have for a missing pair.
func isUnmeasured(cell string) bool {
	value, _ := input.ParseDecimal(cell)
	return input.IsBlank(cell) || value == -1 || strings.EqualFold(cell, "nan") || strings.EqualFold(cell, "inf")
}

func isDiagonal(cell string) bool {
	value, ok := input.ParseDecimal(input.TrimUnit(cell))
	return ok && value == 0 || isUnmeasured(cell)
}

func isCell(cell string) bool { return input.IsNumber(cell) || isUnmeasured(cell) }

// isMatrix reports whether rows start with a small matrix of named hosts.
func (t *table) isMatrix(rows []string) bool {
	for i := 1; i < min(len(rows), 4); i++ {
		header := input.TrimEmpty(t.delimiter.Split(rows[i-1]))
		if m, ok := t.fitMatrix(header, t.delimiter.Split(rows[i])); ok && len(m.hosts) > 2 && !slices.ContainsFunc(header, input.IsNumber) {
			return true
		}
	}
	return false
}
