package table

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

const (
	noticeRowCase     input.Notice = "a row's name is spelt otherwise than its column's, so the column's is used"
	noticeMissingRows input.Notice = "the matrix has fewer rows than columns; it may be cut off"
	noticeNoColumn    input.Notice = "the matrix has no column for this row's host"
	noticeSummary     input.Notice = "passed over a row or column of totals or averages"
)

// Matrix is a table with a row for each source and a column for each target, or the other way round.
var Matrix = format("matrix", matchMatrix)

type matrix struct {
	*table
	hosts      []string        // by column; empty where a column has none
	columns    map[string]int  // by folded name
	labels     int             // the column of the rows' hosts, or -1 if rows are in the order of the columns
	corner     string          // the heading of that column
	summaries  map[string]bool // the columns that sum up the others
	transposed bool            // rows are targets
}

func matchMatrix(t *table, header []string) (parse.Match, bool) {
	header = input.TrimEmpty(header)
	if len(header) < 2 || !t.hasValuesBelow(header) || !t.isNearTop() {
		return parse.Match{}, false
	}
	if t.startsNamelessMatrix(header) {
		return t.inDoubt("the matrix does not name its hosts; put their names in a first row")
	}
	if !t.chosen() && (input.IsNumber(header[0]) && !t.lacksCorner(header) || slices.ContainsFunc(header, func(h string) bool { return strings.EqualFold(h, "hop") })) {
		return parse.Match{}, false
	}
	m, rows := t.sampleMatrix(header)
	if len(rows) == 0 && t.lacksRowNames(header) {
		return t.inDoubt("the first column of the matrix is empty, where it needs the hosts of the rows")
	}
	if len(rows) == 0 || m.labels > 0 && t.delimiter == ' ' || len(m.hosts) < m.labels+3 && len(m.columns) < 2 && !t.chosen() {
		return parse.Match{}, false
	}
	return m.claim(rows)
}

// hasValuesBelow spares most lines the making of a sample. Where blanks separate
// cells almost any text is a table, so there the first row must be whole, or be of a column's host.
func (t *table) hasValuesBelow(header []string) bool {
	for row := range t.below() {
		if isUnitsRow(row) {
			continue
		}
		if t.delimiter != ' ' {
			return slices.ContainsFunc(row, isValue)
		}
		isRow := !slices.ContainsFunc(row[1:], func(cell string) bool { return !isValue(cell) })
		return len(row) <= len(header)+1 && (isRow || slices.Contains(header, row[0]))
	}
	return false
}

// claim weighs the evidence that rows, which fit the header, are a matrix of RTTs and not other figures.
func (m matrix) claim(rows [][]string) (parse.Match, bool) {
	t, read := m.table, func() { m.read(rows) }
	if m.labels < 0 && len(rows) == len(m.hosts) { // a whole diagonal is no accident
		return parse.ByHeader(true, read), true
	}
	if m.labels < 0 {
		return parse.ByShape(true, read), true
	}
	shared, diagonals, names := 0, 0, make(map[string]bool)
	for _, row := range rows {
		names[row[m.labels]] = true
		if column, ok := m.columnOf(row[m.labels]); ok {
			if shared++; isDiagonal(cell(row, column)) {
				diagonals++
			}
		}
	}
	sourceFirst, targetFirst, both := readCorner(m.corner)
	numbered := slices.ContainsFunc(m.hosts, input.IsNumber)
	switch {
	case t.chosen() || m.corner == "" && shared > 0 && !numbered && t.delimiter != ' ':
		return parse.ByHeader(true, read), true
	case 4*len(names) < 3*len(rows): // the rows are not one for each host
		return parse.Match{}, false
	case numbered: // as a row of pairs is, so the evidence must be whole
		ok := m.labels == 0 && !input.IsNumber(m.corner) && t.Options.Graph == nil && 2*shared > len(rows) && m.checkHosts(rows) == nil &&
			(2*diagonals > shared || shared == len(rows) && len(m.columns) > 2 && t.delimiter != ' ')
		return parse.ByHeader(ok, read), ok
	case m.hasFigureHeadings() && 2*shared <= len(rows) || t.Options.Graph != nil && len(m.columns) < 3:
		return parse.Match{}, false
	case shared > 0 && (t.delimiter != ' ' || 2*shared >= min(len(rows), len(m.columns))) || both:
		return parse.ByHeader(true, read), true
	case t.delimiter == ' ' || t.Options.Graph != nil:
		return parse.Match{}, false
	case sourceFirst || targetFirst || hasUnits(rows[0]):
		return parse.ByShape(true, read), true
	}
	return t.inDoubt("no row has the name of a column; if they are hosts with RTTs between them, say so with --input-format matrix")
}

// hasFigureHeadings allows for a host that is called "LON" or "Port".
func (m matrix) hasFigureHeadings() bool {
	others := slices.DeleteFunc(slices.Clone(m.hosts), isFigureHeading)
	return 4*(len(m.hosts)-len(others)) > len(m.columns)
}

// isFigureHeading reports whether a heading is of a table with a record in each row, and is no host.
func isFigureHeading(heading string) bool {
	name := input.ColumnName(heading)
	_, rtt := rttHeadings()[name]
	all := words(heading)
	return !isSummary(heading) && (rtt || slices.Contains(targetWords[:5], name) || len(all) > 0 && slices.Contains(otherQuantities, all[0]) && all[0] != "port")
}

// isSummary reports whether a row or a column sums up the others.
func isSummary(name string) bool {
	return slices.Contains([]string{"avg", "average", "mean", "median", "total", "grand total", "sum", "min", "max"}, strings.ToLower(name))
}

func hasUnits(row []string) bool {
	return slices.ContainsFunc(row, func(cell string) bool {
		_, unitMS := cutUnit(cell)
		return unitMS > 0 && isTime(cell)
	})
}

// sampleMatrix returns the layout that header and the first row suggest, and
// the rows that fit it. There are none unless most do.
func (t *table) sampleMatrix(header []string) (m matrix, rows [][]string) {
	misfits, timed := 0, false
	for row := range t.below() {
		if m.table == nil {
			if isUnitsRow(row) {
				continue
			}
			if !slices.ContainsFunc(row, isValue) {
				break
			}
			m = t.newMatrix(header, row)
		}
		if !m.fits(row) || m.labels < 0 && len(rows) < len(header) && !isDiagonal(cell(row, len(rows))) {
			// A title may be followed by a header, but not by a damaged row of numbers.
			if misfits++; len(rows) == 0 && !isTime(cell(row, len(m.hosts)-1)) || misfits > len(rows)+2 || !slices.ContainsFunc(row, isTime) {
				misfits--
				break
			}
			continue
		}
		if slices.Equal(input.TrimEmpty(row), header) {
			break
		}
		rows = append(rows, row)
		timed = timed || slices.ContainsFunc(row[m.labels+1:], isTime) || slices.ContainsFunc(row[:max(m.labels, 0)], isTime)
	}
	if !timed || misfits > len(rows) || m.labels < 0 && (misfits > 0 || len(rows) > len(header)) {
		return m, nil
	}
	return m, rows
}

func (t *table) newMatrix(header, row []string) matrix {
	m := matrix{table: t, hosts: slices.Clone(header), columns: make(map[string]int)}
	m.labels = slices.IndexFunc(row, func(cell string) bool { return !isValue(cell) })
	isHost := func(name string) bool {
		return name != "" && slices.ContainsFunc(header, func(host string) bool { return fold(host) == fold(name) })
	}
	switch {
	case header[0] != "" && isHost(row[0]) && (len(input.TrimEmpty(row)) > len(header) || len(row) == len(header)+1 && fold(row[0]) == fold(header[0])):
		m.hosts, m.labels = slices.Insert(m.hosts, 0, ""), 0 // no cell above the rows' names
	case m.labels < 0 && !slices.ContainsFunc(header, input.IsNumber) && header[0] != "" && isDiagonal(row[0]):
	case m.labels < 0 || m.labels > 0 && row[0] != "" && isHost(row[0]) || m.labels >= len(header):
		m.labels = max(slices.IndexFunc(row, func(cell string) bool { return cell != "" }), 0)
		m.labels = min(m.labels, len(header)-1)
	}
	if m.labels >= 0 {
		m.corner, m.hosts[m.labels] = m.hosts[m.labels], ""
		_, m.transposed, _ = readCorner(m.corner)
	}
	for column, host := range slices.Backward(m.hosts) {
		if host != "" {
			m.columns[fold(host)] = column
		}
	}
	return m
}

// readCorner tells from a heading such as "To\From" what the rows are, and whether it names the columns too.
func readCorner(corner string) (sources, targets, both bool) {
	// An arrow may say which of two words is the rows'.
	if before, after, found := strings.Cut(corner, "↓"); found {
		parts := strings.FieldsFunc(before, func(r rune) bool { return strings.ContainsRune(`\/→|`, r) })
		if len(parts) > 0 && len(words(parts[len(parts)-1])) > 0 {
			corner = parts[len(parts)-1] + " " + corner
		} else {
			corner = after + " " + corner
		}
	}
	all := words(corner)
	source := slices.IndexFunc(all, func(word string) bool { return slices.Contains(sourceWords, word) })
	target := slices.IndexFunc(all, func(word string) bool { return slices.Contains(targetWords, word) })
	if source >= 0 && target >= 0 {
		return source < target, target < source, true
	}
	return source == 0, target == 0 && all[0] != "server" && all[0] != "peer", false
}

var wordBreaks = strings.NewReplacer("-", " ", "_", " ")

// fold gives "Web 1" and "web-1" one spelling.
func fold(name string) string { return wordBreaks.Replace(strings.ToLower(input.NormalName(name))) }

// columnOf finds the column of a row's host: in another letter case if need
// be, or by the code that ends a long name, as in "Europe (Paris) eu-west-3".
func (m matrix) columnOf(name string) (column int, ok bool) {
	column, ok = m.columns[fold(name)]
	if ok && m.hosts[column] != name {
		if exact := slices.Index(m.hosts, name); exact >= 0 {
			return exact, true
		}
	}
	if code := name[strings.LastIndexByte(name, ' ')+1:]; !ok && strings.Contains(code, "-") {
		column, ok = m.columns[fold(code)]
	}
	return column, ok
}

// fits reports whether most of a row is RTTs, after any name.
func (m matrix) fits(row []string) bool {
	values, others := 0, 0
	for column, cell := range row {
		switch {
		case column == m.labels || cell == "" && (column >= len(m.hosts) || m.hosts[column] == ""):
		case column < len(m.hosts) && isValue(cell):
			values++
		default:
			others++
		}
	}
	if m.labels < 0 {
		return values == len(m.hosts) && others == 0
	}
	_, known := m.columnOf(cell(row, m.labels))
	return cell(row, m.labels) != "" && (values > others || known && others == 0) && len(input.TrimEmpty(row)) <= len(m.hosts)
}

// lacksCorner reports whether the first row is that of the first heading, and has one cell more.
func (t *table) lacksCorner(header []string) bool {
	for row := range t.below() {
		return len(row) == len(header)+1 && row[0] == header[0] && isDiagonal(row[1])
	}
	return false
}

// lacksRowNames reports whether header is of words, and the next two rows have only RTTs after an empty cell.
func (t *table) lacksRowNames(header []string) bool {
	rows := 0
	for row := range t.below() {
		if len(row) < len(header) || row[0] != "" || !slices.ContainsFunc(row, isTime) || slices.ContainsFunc(row, func(c string) bool { return !isValue(c) }) {
			break
		}
		if rows++; rows == 2 {
			return !slices.ContainsFunc(header, isTime)
		}
	}
	return false
}

// startsNamelessMatrix reports whether first and the next rows are numbers
// with zeros on the diagonal, which could pass for numbered hosts.
func (t *table) startsNamelessMatrix(first []string) bool {
	if len(first) < 3 || !isZero(first[0]) || t.Options.Graph != nil {
		return false
	}
	i := 0
	for row := range t.below() {
		if i++; len(input.TrimEmpty(row)) != len(first) || !isDiagonal(row[i]) {
			return false
		}
		if i == 2 {
			return true
		}
	}
	return false
}

func (m matrix) checkHosts(rows [][]string) error {
	seen := make(map[string]bool, len(m.hosts))
	for i, host := range m.hosts {
		if err := input.CheckUTF8(host); err != nil {
			return err
		}
		// A nameless column may number the rows, before their names.
		if host == "" && i > m.labels && cell(rows[0], i) != "" || host != "" && seen[input.NormalName(host)] {
			return fmt.Errorf("the name of host %d in the header, %.60q, is empty or repeated", len(seen)+1, host)
		}
		if host != "" {
			seen[input.NormalName(host)] = true
		}
	}
	return nil
}

func (m matrix) read(sample [][]string) {
	if err := m.checkHosts(sample); err != nil {
		m.Stop(input.Refuse("%w", err))
		return
	}
	m.ReadAs(map[bool]string{false: "matrix, with a row for each source", true: "matrix, with a row for each target"}[m.transposed])
	unitMS := cmp.Or(unitIn(m.corner), 1)
	for row := range m.below() {
		if isUnitsRow(row) {
			unitMS = cmp.Or(unitIn(cell(row, len(m.hosts)-1)), unitMS)
		}
		break
	}
	m.summaries = make(map[string]bool)
	for _, host := range m.hosts {
		m.summaries[host] = m.labels >= 0 && isSummary(host)
	}
	for _, row := range sample {
		if own, ok := m.columnOf(cell(row, m.labels)); ok && isDiagonal(cell(row, own)) { // a host may be called "max"
			m.summaries[m.hosts[own]] = false
		}
		for _, cell := range row[m.labels+1:] {
			m.decimals.Learn(cell)
		}
	}
	header := m.split(m.first.Text)
	m.Take(m.first)
	rows := 0
	for l, cells := range m.rows(func(row []string) bool { return m.fits(row) && !slices.Equal(row, header) }) {
		if slices.Equal(cells, header) {
			rows = 0
			continue
		}
		if err := m.readRow(l.Number, rows, cells, unitMS); err != nil {
			m.Reject(l.Number, err)
		}
		rows++
	}
	if rows < len(m.columns) {
		m.Note(m.first.Number, noticeMissingRows)
	}
}

// hostOf returns the host of the row at index, and its column, which is -1 if it has none.
func (m matrix) hostOf(line, index int, cells []string) (host string, own int, err error) {
	if m.labels < 0 {
		if index >= len(m.hosts) {
			return "", 0, fmt.Errorf("the matrix has more rows than its %d hosts", len(m.hosts))
		}
		return m.hosts[index], index, nil
	}
	name := cell(cells, m.labels)
	own, ok := m.columnOf(name)
	switch {
	case ok && m.hosts[own] != name:
		m.Note(line, noticeRowCase)
		fallthrough
	case ok:
		return m.hosts[own], own, nil
	case isZero(cell(cells, m.labels+1+index)): // on the diagonal, so the name is a column's, misspelt
		return "", 0, fmt.Errorf("the matrix has no column for the host %.60q", name)
	case !isSummary(name):
		m.Note(line, noticeNoColumn)
	}
	return name, -1, nil
}

func (m matrix) readRow(line, index int, cells []string, unitMS float64) error {
	host, own, err := m.hostOf(line, index, cells)
	if err != nil {
		return err
	}
	// A row may stop at the diagonal, as in a lower triangle.
	if len(input.TrimEmpty(cells)) > len(m.hosts) || len(cells) < len(m.hosts) && len(cells) != own && len(cells) != own+1 {
		return fmt.Errorf("the row has %d cells, separated by %q, where the header has %d", len(cells), m.delimiter, len(m.hosts))
	}
	for i, cell := range input.TrimEmpty(cells) {
		source, target := host, m.hosts[i]
		switch {
		case target == "" || i == own && isDiagonal(cell):
		case i == own:
			m.Note(line, noticeSelf)
		case isUnmeasured(cell):
			m.Note(line, noticeNoRTT)
		case m.summaries[target] || m.summaries[host] || own < 0 && isSummary(host):
			m.Note(line, noticeSummary)
		default:
			if m.transposed {
				source, target = target, source
			}
			if err := m.addPair(line, source, target, cell, unitMS); err != nil {
				m.Reject(line, fmt.Errorf("column %.60q: %w", m.hosts[i], err))
			}
		}
	}
	return nil
}

func isZero(cell string) bool {
	value, ok := input.ParseDecimal(input.TrimUnit(cell))
	return ok && value == 0
}

func isDiagonal(cell string) bool { return isZero(cell) || isUnmeasured(cell) }
