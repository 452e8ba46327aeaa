package measure_test

import (
	"runtime"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/measure"
)

func repeated(item string, n int) string { return strings.Repeat(item+",", n-1) + item }

func TestAnOverlongListIsRefusedBeforeItIsDecoded(t *testing.T) {
	const n = 300_000
	for members, want := range map[string]string{
		`"hops":[` + repeated("{}", n) + `]`:                              "hops: the list is longer than the limit of 255",
		`"note":"\"[", "H\u004fPS" : [` + repeated("{}", n) + `]`:         "hops: the list",
		repeated(`"hops":[{}]`, n):                                        "hops: the list",
		`"hops":[{"replies":[` + repeated("{}", n) + `]}]`:                "replies: the list is longer than the limit of 128",
		`"hops":[{"replies":[{"mpls":[` + repeated("0", n) + `]}]}]`:      "mpls: the list is longer than the limit of 32",
		`"type":"alias","x":{"y":[]},"addrs":[` + repeated(`""`, n) + `]`: "addrs: the list is longer than the limit of 64",
	} {
		text := []byte(`{"type":"trace","source":"a",` + members + `}`)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := measure.Parse(text)
		runtime.ReadMemStats(&after)
		if took := after.TotalAlloc - before.TotalAlloc; err == nil || !strings.Contains(err.Error(), want) || took > uint64(len(text)) {
			t.Errorf("%.40s: got %v after allocating %d bytes, want %q", members, err, took, want)
		}
	}
}

func TestListsAtTheirLimitsAndUnknownListsOfAnyLengthPass(t *testing.T) {
	reply := `{"addr":"192.0.2.1","mpls":[` + repeated("1", measure.MaxLabels) + `]}`
	hop := `"replies":[` + repeated(reply, measure.MaxReplies) + `]}`
	text := `{"type":"trace","source":"a","other":{"hops":[` + repeated("0", 20_000) + `]},"hops":[{"ttl":1,` + hop + `,{"ttl":2,` + hop + `]}`
	if _, err := measure.Parse([]byte(text)); err != nil {
		t.Error(err)
	}
}
