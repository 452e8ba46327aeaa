// Package terminal makes text from files and servers safe to print.
package terminal

import (
	"strconv"
	"strings"
	"unicode"
)

// Text quotes text that a terminal would take for a command.
func Text(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return strconv.QuoteToGraphic(text)
	}
	return text
}
