package formats

import (
	"encoding/csv"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

// A delimiter separates the cells of a table. A space stands for any run of white space.
type delimiter rune

// delimiters are in the order to try them: the later ones also occur within cells.
var delimiters = []delimiter{'\t', ';', '|', ',', ' '}

// split returns the trimmed cells of a row.
func (d delimiter) split(row string) []string {
	var cells []string
	switch {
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

// splitQuoted returns a row whose quotes do not pair up as a single cell.
func (d delimiter) splitQuoted(row string) []string {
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

// trimEmpty drops the empty cells that spreadsheets leave at the end of a row.
func trimEmpty(cells []string) []string {
	for len(cells) > 0 && cells[len(cells)-1] == "" {
		cells = cells[:len(cells)-1]
	}
	return cells
}

// columnName reduces a heading such as "RTT (ms)" to "rttms".
func columnName(heading string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune(" _-.()[]#", r) {
			return -1
		}
		return r
	}, strings.ToLower(heading))
}

// findColumn returns the index of the first of names among headings, or -1.
func findColumn(headings []string, names ...string) int {
	for _, name := range names {
		if i := slices.IndexFunc(headings, func(h string) bool { return columnName(h) == name }); i >= 0 {
			return i
		}
	}
	return -1
}

// decimals is what a table has shown of the way it writes fractions.
type decimals struct {
	point, comma bool // seen where it can only be a decimal mark
	semicolons   bool // the cells are separated as in countries with a decimal comma
}

var (
	// In 1,234 the mark may set off decimals or thousands. No RTT has five
	// digits before the mark, so 12,345 is not in doubt.
	doubtfulNumber = regexp.MustCompile(`^[1-9][.,]\d{3}$`)
	groupedNumber  = regexp.MustCompile(`^\d(?:(?:,|[ '’\x{202f}])\d{3}(?:\.\d+)?|(?:\.|[ '’\x{202f}])\d{3}(?:,\d+)?)$`)
)

func trimUnit(cell string) string {
	return strings.TrimSpace(strings.TrimSuffix(strings.ToLower(cell), "ms"))
}

// learn takes note of the decimal mark in cell.
func (d *decimals) learn(cell string) {
	cell = trimUnit(cell)
	if _, ok := parseDecimal(cell); ok && !doubtfulNumber.MatchString(cell) {
		d.point = d.point || strings.Contains(cell, ".")
		d.comma = d.comma || strings.Contains(cell, ",")
	}
}

// parse reads a number of milliseconds.
func (d *decimals) parse(cell string) (float64, error) {
	text := trimUnit(cell)
	if len(text) == len("1,234") && doubtfulNumber.MatchString(text) {
		isDecimal := d.point || !d.comma
		if text[1] == ',' {
			isDecimal = d.comma || d.semicolons && !d.point
		}
		if !isDecimal {
			return 0, fmt.Errorf("%q may mean %s.%s or %[2]s%[3]s; write numbers with a decimal point and no thousands mark", cell, text[:1], text[2:])
		}
	}
	if value, ok := parseDecimal(text); ok {
		return value, nil
	}
	if groupedNumber.MatchString(text) {
		digits := strings.TrimLeftFunc(text[1:], func(r rune) bool { return r < '0' || r > '9' })
		value, _ := parseDecimal(text[:1] + digits)
		return value, nil
	}
	return 0, fmt.Errorf("%.40q is not a number of milliseconds", cell)
}

// parseDecimal reads a finite number with a decimal point or comma.
func parseDecimal(text string) (float64, bool) {
	if strings.Trim(text, "0123456789.,+-eE") != "" {
		return 0, false
	}
	value, err := strconv.ParseFloat(strings.Replace(text, ",", ".", 1), 64)
	return value, err == nil
}

// isNumber reports whether cell is a number in any spelling.
func isNumber(cell string) bool {
	_, err := (&decimals{point: true, comma: true}).parse(cell)
	return err == nil
}

// isBlank reports whether cell says that there is no value.
func isBlank(cell string) bool {
	return slices.Contains([]string{"", "-", "–", "—", "*", "na", "n/a", "#n/a", "null", "none"}, strings.ToLower(cell))
}
