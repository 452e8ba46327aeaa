package main

import (
	"strings"
	"testing"
)

func TestConvertWritesOneMeasurementALine(t *testing.T) {
	const (
		text = "traceroute to 203.0.113.5 (203.0.113.5), 30 hops max\n 1  *\n 2  203.0.113.5  9.1 ms\n"
		line = `{"type":"trace","source":"web-1","target":"203.0.113.5","reached":true,` +
			`"hops":[{"ttl":1,"replies":[]},{"ttl":2,"replies":[{"addr":"203.0.113.5","rtt_ms":9.1}]}]}` + "\n"
	)
	got, told, err := pipe(t, text+"{}\n"+text, "convert --source web-1 -")
	if err != nil || got != line+line || !strings.HasSuffix(told, "read 2 traces from 1 file; left out 1 bad record\n") {
		t.Errorf("got %q, %q, %v", got, told, err)
	}
	got, _, err = pipe(t, text+"{}\n"+text, "convert --source web-1 --strict -")
	if err == nil || got != line {
		t.Errorf("with --strict: got %q, %v", got, err)
	}
}
