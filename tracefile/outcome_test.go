package tracefile

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/measure"
)

// An outcome is everything that one call to Read gave.
type outcome struct {
	measurements []measure.Measurement
	report       Report
	stderr       string
	err          error
}

func readPaths(tb testing.TB, in Options, stdin string, paths ...string) outcome {
	tb.Helper()
	return readStream(tb, in, strings.NewReader(stdin), paths...)
}

func readStream(tb testing.TB, in Options, stdin io.Reader, paths ...string) outcome {
	tb.Helper()
	var o outcome
	var stderr strings.Builder
	in.Stdin, in.Log = stdin, &stderr
	o.report, o.err = Read(tb.Context(), paths, in, func(m measure.Measurement) error {
		o.measurements = append(o.measurements, m)
		return nil
	})
	o.stderr = stderr.String()
	return o
}

// readString reads content as the host "web-1".
func readString(tb testing.TB, content string) outcome {
	tb.Helper()
	return readPaths(tb, Options{Source: "web-1"}, content, "-")
}

// messages returns all that the user is told.
func (o outcome) messages() string { return fmt.Sprint(o.stderr, o.err) }

// json returns the measurements as convert writes them.
func (o outcome) json(tb testing.TB) string {
	tb.Helper()
	var out strings.Builder
	for _, m := range o.measurements {
		if err := json.NewEncoder(&out).Encode(m); err != nil {
			tb.Fatal(err)
		}
	}
	return out.String()
}

// brief returns a line for each measurement, such as
// "web-1>203.0.113.5 1:192.0.2.1/0.4 2:* 3:203.0.113.5/9 reached".
func (o outcome) brief() string {
	var lines []string
	for _, m := range o.measurements {
		switch m := m.(type) {
		case measure.Trace:
			lines = append(lines, briefTrace(m))
		case measure.Ping:
			text := m.Source + ">" + m.TargetHost
			if m.Target.IsValid() {
				text += fmt.Sprintf("%s %d of %d", m.Target, m.Received, m.Sent)
			}
			lines = append(lines, text+briefRTT(m.MinRTT))
		}
	}
	return strings.Join(lines, "\n")
}

func briefTrace(t measure.Trace) string {
	words := []string{t.Source + ">" + t.TargetName}
	if t.Target.IsValid() {
		words[0] += "[" + t.Target.String() + "]"
	}
	for _, hop := range t.Hops {
		replies := []string{"*"}
		for i, r := range hop.Replies {
			replies = append(replies[:i], r.Addr.String()+briefRTT(r.RTT))
			if r.Unreachable {
				replies[i] += "!"
			}
			if r.MPLS != nil {
				replies[i] += fmt.Sprint(r.MPLS)
			}
		}
		words = append(words, fmt.Sprintf("%d:%s", hop.TTL, strings.Join(replies, ",")))
	}
	if t.Reached {
		words = append(words, "reached"+briefRTT(t.TargetRTT))
	} else if t.Stop != "" {
		words = append(words, string(t.Stop))
	}
	return strings.Join(words, " ")
}

func briefRTT(rtt measure.RTT) string {
	if ms, known := rtt.Millis(); known {
		return fmt.Sprintf("/%g", ms)
	}
	return ""
}

// An example is an input, the brief of what it holds, and part of what the
// user is told. With nothing to tell, it must have no bad record.
type example struct{ name, content, want, told string }

func checkExamples(t *testing.T, examples []example) {
	t.Helper()
	for _, e := range examples {
		t.Run(e.name, func(t *testing.T) {
			got := readString(t, e.content)
			if got.brief() != e.want {
				t.Errorf("got\n%s\nwant\n%s\n%s", got.brief(), e.want, got.messages())
			}
			if (got.err != nil) != (e.want == "") {
				t.Errorf("the error is %v", got.err)
			}
			if !strings.Contains(got.messages(), e.told) || e.told == "" && strings.Contains(got.stderr, "bad record") {
				t.Errorf("told %q, want %q", got.messages(), e.told)
			}
		})
	}
}
