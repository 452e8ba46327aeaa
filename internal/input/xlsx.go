package input

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"path"
	"strconv"
	"strings"
)

// Limits on a workbook (ECMA-376). The first two are Excel's own.
const (
	maxSheetRows    = 1 << 20
	maxSheetColumns = 1 << 14
	maxStringBytes  = 64 << 20 // in the strings that the sheets share, which are held in memory
)

const workbookPart = "xl/workbook.xml"

// A workbook is an xlsx file. Each visible sheet is read as a file of
// tab-separated text, whose line numbers are its row numbers.
type workbook struct {
	parts   map[string]member
	strings []string
}

// sheetsOrFiles returns the sheets if the files of a zip archive make a workbook, and else those files.
func sheetsOrFiles(ctx context.Context, u *unpacker, files []member) ([]member, error) {
	w := workbook{parts: make(map[string]member, len(files))}
	for _, file := range files {
		w.parts[file.name] = file
	}
	if _, ok := w.parts["META-INF/manifest.xml"]; ok && w.parts["content.xml"].open != nil {
		return nil, errors.New("the file is an OpenDocument file; save it as xlsx or CSV")
	}
	if _, ok := w.parts[workbookPart]; !ok {
		return files, nil
	}
	sheets, err := w.sheets()
	if err != nil {
		return nil, fmt.Errorf("cannot read the workbook: %w", err)
	}
	for i, sheet := range sheets {
		sheets[i].open = func() (io.ReadCloser, error) {
			text, err := sheet.open()
			return readCloser{u.limited(ctx, text), text}, err // a few bytes can stand for a long string
		}
	}
	return sheets, nil
}

// eachElement calls visit with each whole element of a name in a part.
func (w *workbook) eachElement(part, name string, visit func(*Element) error) error {
	x, closer, err := w.openPart(part)
	if err != nil {
		return err
	}
	defer closer.Close() //nolint:errcheck // opened only to be read
	for e := range x.Elements(name) {
		if err := visit(e); err != nil {
			return err
		}
	}
	return x.Err()
}

func (w *workbook) openPart(part string) (*XML, io.Closer, error) {
	if w.parts[part].open == nil {
		return nil, nil, fmt.Errorf("it lacks the part %.80q", part)
	}
	content, err := w.parts[part].open()
	if err != nil {
		return nil, nil, err
	}
	return newXML(&scanner{src: content, line: 1}), content, nil
}

func (w *workbook) sheets() (sheets []member, err error) {
	parts, stringsPart := make(map[string]string), ""
	err = w.eachElement("xl/_rels/workbook.xml.rels", "Relationship", func(e *Element) error {
		part := memberName(e.Attr("Target"))
		if !path.IsAbs(e.Attr("Target")) {
			part = path.Join("xl", e.Attr("Target"))
		}
		switch path.Base(e.Attr("Type")) {
		case "worksheet":
			parts[e.Attr("Id")] = w.parts[part].name
		case "sharedStrings":
			stringsPart = part
		}
		if len(parts) > len(w.parts) || len(e.Attr("Id")) > 256 {
			return errors.New("it lists sheets that it does not have")
		}
		return nil
	})
	if err == nil && stringsPart != "" {
		err = w.readStrings(stringsPart)
	}
	if err != nil {
		return nil, err
	}
	err = w.eachElement(workbookPart, "sheet", func(e *Element) error {
		part, isWorksheet := parts[e.Attr("id")]
		if delete(parts, e.Attr("id")); isWorksheet && !strings.HasSuffix(strings.ToLower(e.Attr("state")), "hidden") {
			name := fmt.Sprintf("%.64s", strings.ReplaceAll(e.Attr("name"), "/", "-"))
			sheets = append(sheets, member{name: name, sheet: true, open: func() (io.ReadCloser, error) { return w.openSheet(part) }})
		}
		return nil
	})
	return sheets, err
}

func (w *workbook) readStrings(part string) error {
	const headerBytes = 16
	size := 0
	return w.eachElement(part, "si", func(e *Element) error {
		text := richText(e)
		if size += headerBytes + len(text); size > maxStringBytes {
			return fmt.Errorf("its strings take more than the limit of %d MiB; save it as CSV", maxStringBytes>>20)
		}
		w.strings = append(w.strings, text)
		return nil
	})
}

// richText returns a string without its formatting and its phonetic hints.
func richText(e *Element) string {
	var text strings.Builder
	text.WriteString(e.Child("t").text.String())
	for run := range e.All("r") {
		text.WriteString(run.Child("t").text.String())
	}
	return text.String()
}

func (w *workbook) openSheet(part string) (io.ReadCloser, error) {
	x, closer, err := w.openPart(part)
	if err != nil {
		return nil, err
	}
	var text bytes.Buffer
	written, width := 0, 0 // rows, and the cells in the widest
	return readCloser{readerFunc(func(p []byte) (int, error) {
		if text.Len() > 0 {
			return text.Read(p)
		}
		for row := range x.Elements("row") {
			if number, _ := strconv.Atoi(row.Attr("r")); number > written && number <= maxSheetRows {
				text.WriteString(strings.Repeat("\n", number-1-written))
				written = number - 1
			}
			cells, err := w.writeRow(&text, row)
			if err != nil {
				return 0, err
			}
			// A sheet leaves out the empty cells that end a row.
			width = max(width, cells)
			text.WriteString(strings.Repeat("\t", width-cells) + "\n")
			if written++; text.Len() >= len(p) {
				break
			}
		}
		if text.Len() == 0 && x.Err() != nil {
			return 0, x.Err()
		}
		return text.Read(p)
	}), closer}, nil
}

func (w *workbook) writeRow(out *bytes.Buffer, row *Element) (cells int, err error) {
	start, column := out.Len(), 0
	for c := range row.All("c") {
		for place := columnNumber(c.Attr("r")); column+1 < place; column++ {
			out.WriteByte('\t')
		}
		// Blanks stand in for line breaks and tabs, which would split the cell.
		value := strings.Join(strings.Fields(w.value(c)), " ")
		if strings.Contains(value, `"`) {
			value = `"` + strings.ReplaceAll(value, `"`, `""`) + `"`
		}
		out.WriteString(value + "\t")
		if column++; out.Len()-start > maxLineBytes {
			return 0, Refuse("the row is longer than the limit of %d MiB", maxLineBytes>>20)
		}
	}
	return column, nil
}

// value returns what a cell holds, or what its formula last gave.
func (w *workbook) value(c *Element) string {
	value := c.Child("v").Text()
	switch c.Attr("t") {
	case "inlineStr":
		return richText(c.Child("is"))
	case "s":
		if i, err := strconv.Atoi(value); err == nil && i >= 0 && i < len(w.strings) {
			return w.strings[i]
		}
		return "#REF!"
	case "", "n":
		// Excel shows 15 digits and stores 17.
		if number, err := strconv.ParseFloat(value, 64); err == nil {
			return strconv.FormatFloat(number, 'g', 15, 64)
		}
		if value == "" && c.Child("f").Name != "" {
			return "=" + c.Child("f").Text() // never calculated
		}
	}
	return value
}

// columnNumber returns 1 for "A7" and 28 for "AB7".
func columnNumber(reference string) int {
	number := 0
	for _, letter := range reference {
		if letter < 'A' || letter > 'Z' {
			break
		}
		number = min(26*number+int(letter-'A')+1, maxSheetColumns)
	}
	return number
}
