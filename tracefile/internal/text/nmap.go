package text

import (
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/tracecluster/tracecluster/internal/input"
	"github.com/tracecluster/tracecluster/tracefile/internal/parse"
)

var (
	nmapHost    = regexp.MustCompile(`^\s*Nmap scan report for (\S+)(?: \((\S+)\))?`)
	nmapHeading = regexp.MustCompile(`^\s*(?:TRACEROUTE(?: \(using |\s*$)|HOP\s+RTT\s+ADDRESS)`)
	// nmapHop matches a hop, or a run of silent ones up to a number.
	nmapHop    = regexp.MustCompile(`^\s*(\d{1,3})\s+(?:\.\.\.(?: (\d{1,3}))?|(?:([\d.]+)(?: ms)?|--)\s+(\S+(?: \(\S+\))?))\s*$`)
	nmapShared = regexp.MustCompile(`^\s*-\s+Hops? (?:\d+-)?(\d+) (?:is|are) the same as for (\S+)`)
)

const noticeNmapShared input.Notice = "nmap refers to the first hops of a trace that the file lacks, so they are left out"

// maxNmapHosts is how many traces are held so that they can refer to each other.
// Nmap refers only within a group of hosts, which has 4,096 at most.
const maxNmapHosts = 8192

// Nmap is the normal output of nmap --traceroute.
var Nmap = format("nmap", func(f *parse.File, first input.Line) parse.Match {
	return parse.ByHeader(nmapHost.MatchString(first.Text) || nmapHeading.MatchString(first.Text), func() {
		s := nmapScan{file: f}
		takeWhile(f, s.read)
		s.finish()
	})
})

// An nmapScan is the report on one or more hosts.
type nmapScan struct {
	file    *parse.File
	host    []string   // the match of the line that names the current one
	current *nmapTrace // nil outside a trace
	traces  []*nmapTrace
	others  int // lines in a row that are about other things
}

type nmapTrace struct {
	*parse.TraceBuilder
	sharedTTL int        // the hops up to this
	sharedBy  netip.Addr // are those of the trace to this
}

func (s *nmapScan) read(l input.Line) bool {
	if host := nmapHost.FindStringSubmatch(l.Text); host != nil {
		s.host, s.current, s.others = host, nil, 0
		return len(s.traces) < maxNmapHosts
	}
	if nmapHeading.MatchString(l.Text) {
		if s.current != nil && len(s.current.Hops) == 0 {
			return true
		}
		if len(s.traces) == maxNmapHosts {
			return false
		}
		s.begin(l)
		return true
	}
	if s.current != nil && s.current.read(l) {
		return true
	}
	s.current = nil
	s.others++
	isScript := strings.HasPrefix(strings.TrimSpace(l.Text), "|")
	return s.others < maxNmapHosts && (isScript || !strings.Contains(l.Text, "Nmap done") && !input.IsPrompt(l.Text) && !s.file.AtHeader(l))
}

func (s *nmapScan) begin(l input.Line) {
	s.current = &nmapTrace{TraceBuilder: s.file.NewTrace(l.Number)}
	if s.host != nil {
		target, _ := parse.Addr(s.host[2])
		s.current.SetTarget(target, s.host[1])
	}
	s.host, s.traces = nil, append(s.traces, s.current)
}

func (t *nmapTrace) read(l input.Line) bool {
	if shared := nmapShared.FindStringSubmatch(l.Text); shared != nil {
		t.sharedTTL, t.sharedBy = integer(shared[1]), parse.Responder(shared[2])
		return true
	}
	hop := nmapHop.FindStringSubmatch(l.Text)
	if hop == nil || integer(hop[1]) <= t.LastTTL() {
		return false
	}
	if l.Open && hop[4] != "" && !strings.HasSuffix(hop[4], ")") && parse.Responder(hop[4]) != t.Target {
		t.File.Note(l.Number, parse.NoticeCutOff)
		return true
	}
	t.AddHost(l.Number, integer(hop[1]), hop[4], parse.Millis(hop[3]))
	t.Probed(l.Number, max(integer(hop[1]), integer(hop[2])))
	return true
}

func (s *nmapScan) finish() {
	byTarget := make(map[netip.Addr]*nmapTrace, len(s.traces))
	for _, t := range s.traces {
		byTarget[t.Target] = t
	}
	for _, t := range s.traces {
		t.copySharedHops(byTarget)
	}
	for _, t := range s.traces {
		t.FinishText("")
	}
}

func (t *nmapTrace) copySharedHops(byTarget map[netip.Addr]*nmapTrace) {
	upTo, other := t.sharedTTL, byTarget[t.sharedBy]
	if t.sharedTTL = 0; upTo == 0 { // which also ends a circle of references
		return
	}
	if other == nil || other == t {
		t.File.Note(t.Line, noticeNmapShared)
		return
	}
	other.copySharedHops(byTarget)
	for _, hop := range other.Hops {
		if hop.TTL <= upTo {
			own := t.Probed(t.Line, hop.TTL)
			own.Replies, own.Inferred = slices.Clone(hop.Replies), true
		}
	}
}
