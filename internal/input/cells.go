package input

import (
	"encoding/csv"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"
)

// SampleRows is how many rows are looked at to learn how a table is written.
// More would settle more doubtful decimal marks, and delay the first record.
const SampleRows = 200

// A Delimiter separates the cells of a table. A space stands for any run of white space.
type Delimiter rune

// Delimiters are in the order to try them: the later ones also occur within cells.
var Delimiters = []Delimiter{'\t', ';', '|', '│', ',', ' '}

// Split returns the trimmed cells of a row.
func (d Delimiter) Split(row string) []string {
	var cells []string
	switch {
	case d.overflows(row):
		return []string{row}
	case strings.Contains(row, `"`):
		cells = d.splitQuoted(row)
	case d == ' ':
		return strings.Fields(row)
	default:
		cells = strings.Split(row, string(d))
	}
	for i, cell := range cells {
		cells[i] = strings.TrimSpace(cell)
	}
	return cells
}

// overflows reports whether row has too many cells to split, each of which is larger in memory than in the file.
func (d Delimiter) overflows(row string) bool {
	return len(row) > maxRowCells && strings.Count(row, string(d)) >= maxRowCells
}

// Frames reports whether row starts with a bar that is d, as every row of a Markdown table does.
func (d Delimiter) Frames(row string) bool {
	return (d == '|' || d == '│') && strings.HasPrefix(strings.TrimSpace(row), string(d))
}

var markdownLink = regexp.MustCompile(`^\[(.*)\]\(.*\)$`)

// SplitFramed is Split for such a row. It also takes Markdown's emphasis and links off the cells.
func (d Delimiter) SplitFramed(row string) []string {
	row = strings.TrimSuffix(strings.TrimPrefix(strings.TrimSpace(row), string(d)), string(d))
	cells := strings.SplitN(strings.ReplaceAll(row, "┆", "│"), string(d), min(len(row)+1, maxRowCells))
	for i, cell := range cells {
		cell = strings.TrimSpace(cell)
		for _, mark := range []string{"**", "__", "*", "`"} {
			if len(cell) > 2*len(mark) && strings.HasPrefix(cell, mark) && strings.HasSuffix(cell, mark) {
				cell = cell[len(mark) : len(cell)-len(mark)]
			}
		}
		if strings.HasPrefix(cell, "[") {
			cell = markdownLink.ReplaceAllString(cell, "$1")
		}
		cells[i] = strings.TrimSpace(strings.ReplaceAll(cell, `\\`, `\`))
	}
	return cells
}

// IsTotal reports whether cells are the row of sums that spreadsheets put below a table.
func IsTotal(cells []string) bool {
	if len(cells) == 0 || len(cells[0]) > len("grand total") || !slices.Contains(cells, "") {
		return false
	}
	return slices.Contains([]string{"total", "totals", "grand total", "sum", "average"}, strings.ToLower(cells[0]))
}

// IsRule reports whether row only draws a line.
func IsRule(row string) bool {
	isStroke := func(r rune) bool { return r >= '─' && r <= '╿' || strings.ContainsRune("-=_+|: \t", r) }
	return strings.TrimLeftFunc(row, isStroke) == "" && (strings.Contains(row, "--") || strings.Contains(row, ":-") ||
		strings.Contains(row, "|-|") || strings.Contains(row, "-:") || strings.Contains(row, "==") || strings.ContainsAny(row, "_─═╌"))
}

// splitQuoted returns a row whose quotes do not pair up as a single cell.
func (d Delimiter) splitQuoted(row string) []string {
	if d != '\t' {
		row = strings.TrimSpace(row)
	}
	reader := csv.NewReader(strings.NewReader(row))
	reader.Comma, reader.TrimLeadingSpace = rune(d), d != '\t'
	cells, err := reader.Read()
	if err != nil {
		return []string{row}
	}
	return cells
}

// TrimEmpty drops the empty cells that spreadsheets leave at the end of a row.
func TrimEmpty(cells []string) []string {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// ColumnName reduces a heading such as "RTT (ms)" to "rttms".
func ColumnName(heading string) string {
	return strings.Map(func(r rune) rune {
		switch r {
		case ' ', '_', '-', '.', '(', ')', '[', ']', '#', '*', ':', '/':
			return -1
		}
		return unicode.ToLower(r)
	}, norm.NFKC.String(heading))
}

// FindColumn returns the index of the first of names among headings, or -1.
func FindColumn(headings []string, names ...string) int {
	for _, name := range names {
		if i := slices.IndexFunc(headings, func(h string) bool { return ColumnName(h) == name }); i >= 0 {
			return i
		}
	}
	return -1
}

// Decimals is what a table has shown of the way it writes fractions.
type Decimals struct {
	point, comma bool // seen where it can only be a decimal mark
	semicolons   bool // the cells are separated as in countries with a decimal comma
}

// NewDecimals returns what is known of a table from its delimiter alone.
func NewDecimals(d Delimiter) Decimals { return Decimals{semicolons: d == ';'} }

var (
	// In 1,234 the mark may set off decimals or thousands. No RTT has five
	// digits before the mark, so 12,345 is not in doubt.
	doubtfulNumber = regexp.MustCompile(`^[1-9][.,]\d{3}$`)
	groupedNumber  = regexp.MustCompile(`^\d(?:(?:,|[ '’\x{202f}])\d{3}(?:\.\d+)?|(?:\.|[ '’\x{202f}])\d{3}(?:,\d+)?)$`)
)

// TrimUnit takes "ms" off a cell, and makes full-width digits plain.
func TrimUnit(cell string) string {
	if strings.Contains(cell, "\xef") {
		cell = norm.NFKC.String(cell)
	}
	return strings.TrimSpace(strings.TrimSuffix(strings.ToLower(cell), "ms"))
}

// Learn takes note of the decimal mark in cell.
func (d *Decimals) Learn(cell string) {
	cell = TrimUnit(cell)
	if _, ok := ParseDecimal(cell); ok && !doubtfulNumber.MatchString(cell) {
		d.point = d.point || strings.Contains(cell, ".")
		d.comma = d.comma || strings.Contains(cell, ",")
	}
}

// Parse reads a number of milliseconds.
func (d *Decimals) Parse(cell string) (float64, error) {
	text := TrimUnit(cell)
	if len(text) == len("1,234") && doubtfulNumber.MatchString(text) {
		isDecimal := d.point || !d.comma
		if text[1] == ',' {
			isDecimal = d.comma || d.semicolons && !d.point
		}
		if !isDecimal {
			return 0, fmt.Errorf("%q may mean %s.%s or %[2]s%[3]s; write numbers with a decimal point and no thousands mark", cell, text[:1], text[2:])
		}
	}
	if value, ok := ParseDecimal(text); ok {
		return value, nil
	}
	if groupedNumber.MatchString(text) {
		digits := strings.TrimLeftFunc(text[1:], func(r rune) bool { return r < '0' || r > '9' })
		value, _ := ParseDecimal(text[:1] + digits)
		return value, nil
	}
	return 0, fmt.Errorf("%.40q is not a number of milliseconds", cell)
}

// ParseDecimal reads a finite number with a decimal point or comma.
func ParseDecimal(text string) (float64, bool) {
	if text == "" || strings.Trim(text, "0123456789.,+-eE") != "" {
		return 0, false
	}
	value, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	return value, err == nil
}

// IsNumber reports whether cell is a number in any spelling.
func IsNumber(cell string) bool {
	text := TrimUnit(cell)
	_, ok := ParseDecimal(text)
	return ok || len(text) >= len("1 234") && text[0] <= '9' && groupedNumber.MatchString(text)
}

// IsBlank reports whether cell says that there is no value.
func IsBlank(cell string) bool {
	switch strings.ToLower(cell) {
	case "", "-", "--", "---", "–", "—", "*", "???", "na", "n/a", "#n/a", "null", "none":
		return true
	}
	return false
}
