package text

import (
	"regexp"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

// globalpingTitle matches "> Ghent, BE, EU, Example Net (AS64496)", which stands above each probe's output.
var globalpingTitle = regexp.MustCompile(`^> ([^,(]+?)(?: \(\w+\))?, ([A-Z]{2}), [A-Z]{2}, .*\(AS(\d+)\)`)

// Globalping is the title by which Globalping's command names a probe. What
// follows is the output of ping, traceroute or mtr.
var Globalping = format("globalping", func(f *parse.File, first input.Line) parse.Match {
	title := globalpingTitle.FindStringSubmatch(first.Text)
	return parse.ByHeader(title != nil, func() {
		f.TitleHost = parse.ProbeName(title[1], title[2], integer(title[3]))
		f.Take(first)
	})
})
