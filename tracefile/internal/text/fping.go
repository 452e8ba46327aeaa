package text

import (
	"regexp"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

const fpingTarget = `^\s*(?:\[[\d.]+\] )?(\S+)(?: \((\S+)\))?\s+`

var (
	fpingPacket  = regexp.MustCompile(fpingTarget + `: \[\d+\], (?:\d+ bytes, ([\d.]+) ms|timed out)`)
	fpingSummary = regexp.MustCompile(fpingTarget + `: xmt/rcv/%(?:loss|return) = (\d{1,9})/(\d{1,9})/\d+%(?:.*min/avg/max = ([\d.]+)/)?`)
	fpingList    = regexp.MustCompile(fpingTarget + `:((?: (?:\d+\.\d+|\d{3,}|-))+)\s*$`)
	fpingAlive   = regexp.MustCompile(fpingTarget + `is (?:alive \(([\d.]+) ms\)|unreachable\s*$)`)
	// fpingOther matches errors, duplicates and the times of -Q.
	fpingOther = regexp.MustCompile(`^\s*(?:ICMP .* from \S+ for ICMP Echo|\S+\s+: duplicate for |\[\d\d:\d\d:\d\d\]\s*$)`)
)

// maxFpingTargets is how many targets wait for their summaries at once.
const maxFpingTargets = 1 << 16

// Fping is the output of fping with -c, -C, -l or -e.
var Fping = format("fping", func(f *parse.File, first input.Line) parse.Match {
	read := func() {
		r := fpingRun{file: f, byName: make(map[string]*fpingResult)}
		takeWhile(f, r.read)
		r.finish()
	}
	switch text := first.Text; {
	case !strings.Contains(text, " : ") && !strings.Contains(text, " is "):
		return parse.Match{}
	case fpingPacket.MatchString(text) || fpingSummary.MatchString(text) || fpingAlive.MatchString(text):
		return parse.ByShape(true, read)
	}
	// "Version : 1.2" is no list. One needs two packets, or an address.
	list := fpingList.FindStringSubmatch(first.Text)
	return parse.ByShape(list != nil && (f.Options.Format != "" || parse.Responder(list[1]).IsValid() ||
		len(strings.Fields(list[3])) > 1 && strings.ContainsAny(list[3], ".-")), read)
})

// An fpingRun collects the packets of targets that are pinged in turn.
type fpingRun struct {
	file    *parse.File
	results []*fpingResult
	byName  map[string]*fpingResult
	packets int
}

type fpingResult struct {
	pingRun
	line int
}

// target returns the result that a line is about. After its summary, a target starts anew.
func (r *fpingRun) target(l input.Line, match []string) *pingRun {
	result := r.byName[match[1]]
	if result == nil || result.summed {
		result = &fpingResult{pingRun{name: match[1], target: parse.Responder(match[2])}, l.Number}
		r.byName[match[1]], r.results = result, append(r.results, result)
	}
	return &result.pingRun
}

func (r *fpingRun) read(l input.Line) bool {
	if len(r.results) >= maxFpingTargets || r.packets >= 10*maxPingReplies {
		return false
	}
	if m := fpingPacket.FindStringSubmatch(l.Text); m != nil {
		r.addPacket(r.target(l, m), m[3])
	} else if m := fpingSummary.FindStringSubmatch(l.Text); m != nil {
		p := r.target(l, m)
		p.sent, p.least, p.summed = integer(m[3]), parse.Millis(m[5]), true
		p.received = min(integer(m[4]), p.sent)
	} else if m := fpingAlive.FindStringSubmatch(l.Text); m != nil {
		p := r.target(l, m)
		r.addPacket(p, m[3])
		p.summed = true
	} else if m := fpingList.FindStringSubmatch(l.Text); m != nil {
		p := r.target(l, m)
		p.rtts, p.sent, p.summed = nil, 0, true
		for time := range strings.FieldsSeq(m[3]) {
			r.addPacket(p, time)
		}
	} else {
		return fpingOther.MatchString(l.Text)
	}
	return true
}

func (r *fpingRun) addPacket(p *pingRun, time string) {
	r.packets++
	p.sent++
	if ms, ok := input.ParseDecimal(time); ok {
		p.rtts = append(p.rtts, ms)
	}
}

func (r *fpingRun) finish() {
	for _, result := range r.results {
		result.summed = true
		result.emit(r.file, result.line)
	}
}
