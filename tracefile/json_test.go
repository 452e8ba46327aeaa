package tracefile

import (
	"strings"
	"testing"
)

const (
	ownPing  = `{"type":"ping","source":"a","target_host":"b","min_rtt_ms":1}`
	ownBrief = "a>b/1"
)

var jsonExamples = []example{
	{"lines", ownPing + "\n\n" + ownPing, ownBrief + "\n" + ownBrief, ""},
	{"array", "[" + ownPing + "," + ownPing + "]", ownBrief + "\n" + ownBrief, ""},
	{"arrays joined", "[\n " + ownPing + "\n]\n[" + ownPing + "]", ownBrief + "\n" + ownBrief, ""},
	{"lines copied from an array", ownPing + ",\n" + ownPing + ",\n", ownBrief + "\n" + ownBrief, ""},
	{"record over several lines", `{"type":"trace","source":"a","hops":[` + "\n" + `{"ttl":1,"replies":[]},` + "\n" + `{"ttl":2,"replies":[{"addr":"::ffff:192.0.2.1"}]}]}`, "a> 1:* 2:192.0.2.1", ""},
	{"brackets and quotes in a name", `{"type":"ping","source":"a\"}]\\","target_host":"b"}`, `a"}]\>b`, ""},
	{"source left to the flag", `{"type":"ping","target_host":"b"}`, "web-1>b", ""},
	{"line cut in a string", `{"type":"pi` + "\n" + ownPing, ownBrief, "line 1: the JSON record is cut off"},
	{"line cut where a value may follow", `{"type":"trace","hops":[` + "\n" + ownPing + "\n" + ownPing, ownBrief + "\n" + ownBrief, "left out 1 bad record"},
	{"indented record cut", "[\n  {\n    \"type\": \"pi\n    \"x\": [\n      {}\n    ]\n  },\n  " + ownPing + "\n]", ownBrief, "left out 1 bad record"},
	{"array cut between records", "[" + ownPing + ",", ownBrief, "the JSON array is cut off"},
	{"array cut in a record", "[" + ownPing + `,{"type":`, ownBrief, "left out 1 bad record"},
	{"number in an array", "[" + ownPing + ",7," + ownPing + "]", ownBrief + "\n" + ownBrief, `"7" is not a JSON object`},
	{"text among records", ownPing + "\noops\n" + ownPing, ownBrief + "\n" + ownBrief, `line 2: "oops" is not a JSON record`},
	{"invalid record", ownPing + "\n" + strings.Replace(ownPing, ":1", ":-1", 1), ownBrief, "line 2: min_rtt_ms"},
	{"name in a code page", strings.Replace(ownPing, `"a"`, "\"K\xf6ln\"", 1), "", "--encoding"},
	{"unknown object", `{"colour":"red"}`, "", "no known format"},
	{"empty array", "[]", "", "no usable record"},
}

func TestJSONRecordsAreFoundAndBadOnesSkipped(t *testing.T) { checkExamples(t, jsonExamples) }

func atlasTrace(hops string) string {
	return `{"type":"traceroute","prb_id":7,"dst_addr":"203.0.113.5","dst_name":"203.0.113.5","result":[` + hops + `]}`
}

var atlasExamples = []example{
	{
		"target answers the closing probe",
		atlasTrace(`{"hop":1,"result":[{"x":"*"}]},{"hop":255,"result":[{"from":"203.0.113.5","rtt":9},{"from":"203.0.113.5","rtt":8}]}`),
		"7>[203.0.113.5] 1:* reached/8", "",
	},
	{
		"router answers the closing probe",
		atlasTrace(`{"hop":1,"result":[{"x":"*"}]},{"hop":255,"result":[{"from":"192.0.2.1","rtt":9}]}`),
		"7>[203.0.113.5] 1:*", "",
	},
	{
		"probing goes on after the target",
		atlasTrace(`{"hop":1,"result":[{"from":"203.0.113.5","rtt":9}]},{"hop":2,"result":[{"x":"*"}]}`),
		"7>[203.0.113.5] 1:203.0.113.5/9 2:* reached/9", "",
	},
	{
		"late and duplicate replies",
		atlasTrace(`{"hop":1,"result":[{"from":"192.0.2.9","late":2},{"from":"192.0.2.1","rtt":1},{"from":"192.0.2.8","rtt":2,"dup":true}]}`),
		"7>[203.0.113.5] 1:192.0.2.1/1", "late or duplicate",
	},
	{
		"unreachable, by letter and by code",
		atlasTrace(`{"hop":1,"result":[{"from":"192.0.2.1","rtt":1,"err":"H"},{"from":"192.0.2.1","rtt":2,"err":10}]}`),
		"7>[203.0.113.5] 1:192.0.2.1/1!,192.0.2.1/2! unreachable", "",
	},
	{
		"labels",
		atlasTrace(`{"hop":1,"result":[{"from":"192.0.2.1","rtt":1,"icmpext":{"obj":[{"mpls":[{"label":16},{"label":17}]}]}}]}`),
		"7>[203.0.113.5] 1:192.0.2.1/1[16 17]", "",
	},
	{"failure to send is no silent hop", atlasTrace(`{"hop":1,"error":"sendto failed"}`), "7>[203.0.113.5] error", ""},
	{"bad address", atlasTrace(`{"hop":1,"result":[{"from":"192.0.2","rtt":1}]}`), "", `"192.0.2" is not an IP address`},
	{"hop out of range", atlasTrace(`{"hop":256,"result":[]}`), "", "limit of 255"},
	{
		"ping with loss and a duplicate",
		`{"type":"ping","prb_id":7,"dst_addr":"203.0.113.5","sent":3,"result":[{"x":"*"},{"rtt":5},{"rtt":1,"dup":1},{"rtt":4}]}`,
		"7>203.0.113.5 2 of 3/4", "",
	},
	{"another kind of result", `{"type":"dns","prb_id":7,"result":{}}` + ownPing, ownBrief, "neither a trace nor a ping"},
}

func TestAtlasResults(t *testing.T) { checkExamples(t, atlasExamples) }
