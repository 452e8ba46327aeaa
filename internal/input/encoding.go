package input

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"regexp"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/htmlindex"
	"golang.org/x/text/encoding/ianaindex"
	"golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

// toUTF8 decodes stream by what its first bytes show, or else by codePage,
// which may be nil. It leaves a byte-order mark in the text.
func toUTF8(stream *bufio.Reader, codePage encoding.Encoding) io.Reader {
	head, _ := stream.Peek(256) // a failure comes back with the next read
	var zeros [2]int            // at even and at odd offsets
	for i, b := range head {
		if b == 0 {
			zeros[i%2]++
		}
	}
	starts := func(mark string) bool { return bytes.HasPrefix(head, []byte(mark)) }
	mostly := func(parity int) bool { return zeros[parity] > len(head)/4 && zeros[1-parity] <= len(head)/16 }
	switch {
	case starts("\xff\xfe\x00\x00"):
		codePage = utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM)
	case starts("\x00\x00\xfe\xff"):
		codePage = utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM)
	case starts("\xff\xfe") || mostly(1):
		codePage = unicode.UTF16(unicode.LittleEndian, unicode.IgnoreBOM)
	case starts("\xfe\xff") || mostly(0):
		codePage = unicode.UTF16(unicode.BigEndian, unicode.IgnoreBOM)
	case starts(byteOrderMark):
		return stream
	case codePage == nil:
		if codePage = declaredCodePage(head); codePage == nil {
			return stream
		}
	}
	return codePage.NewDecoder().Reader(stream)
}

var xmlDeclaration = regexp.MustCompile(`^<\?xml[^>]*encoding=["']([\w-]+)`)

// declaredCodePage returns the code page that an XML document names, unless it is Unicode.
func declaredCodePage(head []byte) encoding.Encoding {
	name := xmlDeclaration.FindSubmatch(head)
	if name == nil || bytes.HasPrefix(bytes.ToLower(name[1]), []byte("utf")) || bytes.EqualFold(name[1], []byte("us-ascii")) {
		return nil
	}
	codePage, _ := CodePage(string(name[1])) // an unknown one shows where it matters
	return codePage
}

// CodePage returns the encoding of a name.
func CodePage(name string) (encoding.Encoding, error) {
	// Only the web's list has "cp1252", and only IANA's has the DOS code pages.
	for _, find := range []func(string) (encoding.Encoding, error){htmlindex.Get, ianaindex.IANA.Encoding} {
		if found, err := find(name); err == nil && found != nil {
			return found, nil
		}
	}
	return nil, errors.New("give a code page such as windows-1252, cp850 or shift_jis")
}
