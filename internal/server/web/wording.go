package web

import (
	"html/template"
	"math"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"

	"github.com/tracecluster/tracecluster/incident"
	"github.com/tracecluster/tracecluster/internal/scheduler/tree"
	"github.com/tracecluster/tracecluster/internal/scheduler/watch"
	"github.com/tracecluster/tracecluster/measure"
)

// unknown stands for a figure that was not measured, which is never shown as 0.
const unknown template.HTML = `<span class="unknown">unknown</span>`

// few is how many of a list a table has room for.
const few = 3

// wording is how templates write figures.
var wording = template.FuncMap{
	"number":   number,
	"count":    count,
	"share":    func(share float64) string { return humanize.FtoaWithDigits(math.Round(1000*share)/10, 1) + "%" },
	"percent":  func(share float64) string { return humanize.FtoaWithDigits(math.Round(1e4*share)/100, 2) + "%" },
	"whole":    func(value float64) string { return humanize.Comma(int64(math.Round(value))) },
	"lasted":   func(start, end time.Time) string { return end.Sub(start).Round(time.Second).String() },
	"headline": func(in incident.Incident) string { return strings.TrimSuffix(sentence(watch.Headline(in)), ".") },
	"fewIDs":   func(ids []string) []string { return head(ids, few) },
	"fewAddrs": func(addrs []netip.Addr) []netip.Addr { return head(addrs, few) },
	"figure":   figure,
	"ms":       millis,
	"rtt":      rtt,
	"ago":      func(then, now time.Time) string { return humanize.RelTime(then, now, "ago", "from now") },
	"time":     func(t time.Time) string { return t.UTC().Format("2 Jan 2006, 15:04:05 UTC") },
	"basis":    tree.Basis,
	"sentence": sentence,
}

func number(n int) string { return humanize.Comma(int64(n)) }

func count(n int, noun string) string { return number(n) + " " + english.PluralWord(n, noun, "") }

func figure(places int, value *float64) template.HTML {
	if value == nil {
		return unknown
	}
	return template.HTML(strconv.FormatFloat(*value, 'f', places, 64))
}

func millis(ms *float64) template.HTML {
	if ms == nil {
		return unknown
	}
	return template.HTML(millisText(*ms) + "&nbsp;ms")
}

func rtt(r measure.RTT) template.HTML {
	if ms, known := r.Millis(); known {
		return millis(&ms)
	}
	return unknown
}

// millisText keeps two or three digits, in a rack as across an ocean.
func millisText(ms float64) string {
	places := 0
	for _, below := range []float64{100, 1, 0.1} {
		if ms < below {
			places++
		}
	}
	return strconv.FormatFloat(ms, 'f', places, 64)
}

// sentence makes one of an error's text.
func sentence(text string) string {
	if text != "" && 'a' <= text[0] && text[0] <= 'z' {
		text = strings.ToUpper(text[:1]) + text[1:]
	}
	return text + "."
}

// prose is the project's own text, with code between backticks.
type prose string

// HTML escapes the text and marks up the code.
func (p prose) HTML() template.HTML {
	var out strings.Builder
	for i, part := range strings.Split(string(p), "`") {
		if part = template.HTMLEscapeString(part); i%2 == 1 {
			part = "<code>" + part + "</code>"
		}
		out.WriteString(part)
	}
	return template.HTML(out.String())
}

// Paragraphs splits the text at its blank lines.
func (p prose) Paragraphs() (paragraphs []prose) {
	for text := range strings.SplitSeq(string(p), "\n\n") {
		if text != "" {
			paragraphs = append(paragraphs, prose(text))
		}
	}
	return paragraphs
}
