package input

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"iter"
	"regexp"
	"slices"
	"strings"
)

// xmlStart matches a declaration, or a root that tools print without one. Not
// every tag will do: "<AR-1>" is a router's prompt.
var xmlStart = regexp.MustCompile(`^<(?:\?xml|!DOCTYPE (?:nmaprun|graphml)|(?:\w+:)?(?:rpc-reply|traceroute-results|ping-results|nmaprun|MTR|graphml))[\s/>]`)

func (s *scanner) startsXML(offset int) bool {
	text := s.head(offset)
	text = text[indentation(text):]
	return len(text) > 0 && text[0] == '<' && xmlStart.Match(text)
}

// AtXML reports whether an XML document starts on the coming line.
func (s *scanner) AtXML() bool { return s.startsXML(0) }

// ReadXML passes read the document that comes next, and its root, which is
// still without children. An error from read rejects the document.
func (f *File) ReadXML(read func(x *XML, root *Element) error) {
	f.consume(indentation(f.head(0)))
	x := newXML(&f.scanner)
	var err error
	root, ok := x.Next()
	if ok {
		err = read(x, root)
	}
	for ok { // what read had no use for
		_, ok = x.Next()
	}
	if _, refused := errors.AsType[refusal](x.err); refused {
		f.Stop(x.err)
	} else if x.err != nil {
		f.RejectUnlessDamaged(x.err)
		f.skipMarkup()
	} else if err != nil {
		f.Reject(root.Line, err)
	}
}

// skipMarkup consumes the rest of a broken document.
func (f *File) skipMarkup() {
	for f.SkipLine(); f.SkipBlankLines() && !f.AtXML(); f.SkipLine() {
		if head := f.head(0); !bytes.HasPrefix(head[indentation(head):], []byte("<")) {
			return
		}
	}
}

// An XML is a document that is read as a stream, one record at a time. It
// expands no entities of the document's own, and fetches nothing.
type XML struct {
	source  *scanner
	decoder *xml.Decoder
	depth   int
	ended   bool
	bytes   int // since the record began
	attrs   int // equals signs since the last token
	err     error
}

var errXMLValues = Refuse("the XML record has more values than the limit of %d", MaxRecordValues)

func newXML(source *scanner) *XML {
	x := &XML{source: source}
	x.decoder = xml.NewDecoder(xmlSource{x})
	x.decoder.Entity = xml.HTMLEntity
	x.decoder.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	return x
}

// An xmlSource hands over single bytes, so that the text after the document stays in the scanner.
type xmlSource struct{ *XML }

func (xmlSource) Read([]byte) (int, error) { return 0, errors.ErrUnsupported }

func (x xmlSource) ReadByte() (byte, error) {
	s := x.source
	if len(s.window) < 2 && !s.has(2) && len(s.window) == 0 {
		return 0, s.err
	}
	if x.bytes++; x.bytes > MaxRecordBytes {
		return 0, Refuse("the XML record is longer than the limit of %d MiB", MaxRecordBytes>>20)
	}
	b := s.window[0]
	s.window = s.window[1:]
	switch {
	case b == '\n':
		s.line++
	case b == '=':
		if x.attrs++; x.attrs > MaxRecordValues {
			return 0, errXMLValues
		}
	case b == '%' && bytes.HasPrefix(s.window, []byte(">")): // old versions of mtr write <Loss%>
		return ' ', nil
	}
	return b, nil
}

// Err returns why the document ended early, if it did.
func (x *XML) Err() error { return x.err }

// token returns the next token of the document, or nil at its end.
func (x *XML) token() xml.Token {
	if x.ended || x.err != nil {
		return nil
	}
	x.attrs = 0
	token, err := x.decoder.Token()
	switch token.(type) {
	case xml.StartElement:
		if x.depth++; x.depth > MaxNesting {
			err = Refuse("XML elements are nested deeper than the limit of %d", MaxNesting)
		}
	case xml.EndElement:
		x.depth--
		x.ended = x.depth == 0
	}
	if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok && strings.Contains(syntax.Msg, "UTF-8") {
		err = errors.New("the XML is not UTF-8; name the file's code page, as in --encoding windows-1252")
	} else if ok || errors.Is(err, io.EOF) {
		err = fmt.Errorf("the XML is cut off or broken: %.80s", cmp.Or(syntax, &xml.SyntaxError{Msg: "it has no element"}).Msg)
	}
	if x.err = err; err != nil {
		return nil
	}
	return token
}

// Next returns the next element that opens, at any depth, without its content.
func (x *XML) Next() (*Element, bool) {
	for {
		x.bytes = 0
		switch token := x.token().(type) {
		case nil:
			return nil, false
		case xml.StartElement:
			return x.element(token), true
		}
	}
}

func (x *XML) element(start xml.StartElement) *Element {
	return &Element{Name: start.Name.Local, Line: x.source.line, attrs: start.Attr}
}

// Fill reads the content of e, which Next has just returned, and reports whether it is whole.
func (x *XML) Fill(e *Element) bool {
	values := 0
	for open := []*Element{e}; len(open) > 0; {
		parent := open[len(open)-1]
		switch token := x.token().(type) {
		case nil:
			return false
		case xml.CharData:
			if len(parent.children) == 0 {
				parent.text.Write(token)
			}
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.StartElement:
			if values += 1 + len(token.Attr); values > MaxRecordValues {
				x.err = errXMLValues
			}
			child := x.element(token)
			parent.children, open = append(parent.children, child), append(open, child)
		}
	}
	return true
}

// Elements yields each coming element that has one of names, with its content.
func (x *XML) Elements(names ...string) iter.Seq[*Element] {
	return func(yield func(*Element) bool) {
		for e, ok := x.Next(); ok; e, ok = x.Next() {
			if slices.Contains(names, e.Name) && (!x.Fill(e) || !yield(e)) {
				return
			}
		}
	}
}

// An Element is a part of an XML document. Names are without their namespaces.
type Element struct {
	Name     string
	Line     int
	attrs    []xml.Attr
	text     strings.Builder
	children []*Element
}

// Text returns the text in e, without the white space around it.
func (e *Element) Text() string { return strings.TrimSpace(e.text.String()) }

// Attr returns the value of an attribute, or "".
func (e *Element) Attr(name string) string {
	for _, a := range e.attrs {
		if strings.EqualFold(a.Name.Local, name) {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

// All yields the children of a name.
func (e *Element) All(name string) iter.Seq[*Element] {
	return func(yield func(*Element) bool) {
		for _, child := range e.children {
			if strings.EqualFold(child.Name, name) && !yield(child) {
				return
			}
		}
	}
}

// Child returns the first child of a name, or an empty element with no name.
func (e *Element) Child(name string) *Element {
	for child := range e.All(name) {
		return child
	}
	return &Element{}
}
