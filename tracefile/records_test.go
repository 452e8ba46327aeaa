package tracefile

import (
	"strings"
	"testing"
)

const tracelb = `{"type":"tracelb","src":"10.0.0.8","dst":"203.0.113.5","firsthop":1,"nodes":[{"addr":"192.0.2.1","links":[LINKS]}]}`

const tracelbLinks = `[{"addr":"192.0.2.2","probes":[{"ttl":"2","replies":[{"rtt":2,"icmp_type":11}]}]}]`

func dublinProbe(ttl, received string) string {
	return `{"sent":{"ip":{"src":"10.0.0.8","dst":"203.0.113.5","ttl":` + ttl + `},"timestamp":"1767607200.02"},` + received + `}`
}

var toolJSONExamples = []example{
	{"Atlas with renamed members", atlasTrace(`{"hop":1,"result":[{"ip_addr":"192.0.2.1","rtt":1}]},{"hop":2,"ip":"192.0.2.2","rtt":2}`), "7>[203.0.113.5] 1:192.0.2.1/1 2:192.0.2.2/2", ""},
	{"Atlas without addresses", atlasTrace(`{"hop":1,"result":[{"router":"192.0.2.1","rtt":1}]}`), "", "hop 1 has no address"},
	{"Atlas ping without its packets", `{"prb_id":7,"dst_addr":"203.0.113.5","sent":3,"rcvd":2,"min":4.5}`, "7>203.0.113.5 2 of 3/4.5", ""},
	{
		"M-Lab's wrapping",
		`{"Metadata":{"UUID":"x"},"CycleStart":{"type":"cycle-start","hostname":"a"},"Tracelb":` + strings.Replace(tracelb, "LINKS", tracelbLinks, 1) + `,"CycleStop":{}}`,
		"a>[203.0.113.5] 1:192.0.2.1 2:192.0.2.2/2", "",
	},
	{"a row of M-Lab's tables", `{"id":"x","raw":{"Tracelb":` + strings.Replace(tracelb, "LINKS", `{"Links":`+tracelbLinks+`}`, 1) + `}}`, toTarget + "1:192.0.2.1 2:192.0.2.2/2", ""},
	{
		"Trippy",
		`{"info":{"target":{"ip":"203.0.113.5","hostname":"203.0.113.5"}},"hops":[{"ttl":1,"hosts":[{"ip":"192.0.2.1"},{"ip":"192.0.2.9"}],"best":"0.40",` +
			`"extensions":[{"mpls":{"members":[{"label":16}]}}]},{"ttl":2,"hosts":[],"best":"0.00"}]}`,
		upToFirst + "[16],192.0.2.9 2:*", "read as trippy",
	},
	{"NextTrace", `{"Hops":[[{"Success":true,"Address":{"IP":"192.0.2.1","Zone":""},"TTL":1,"RTT":400000}],[{"Success":false,"Address":null,"TTL":2,"RTT":0}]]}`, "web-1> 1:192.0.2.1/0.4 2:*", ""},
	{
		"Globalping's trace from two probes of one place",
		`{"type":"mtr","target":"www.example.net","probesCount":2,"results":[` + strings.Repeat(`{"probe":{"city":"Ghent","country":"BE","asn":64496},"result":{"status":"finished",`+
			`"resolvedAddress":"203.0.113.5","hops":[{"resolvedAddress":null,"timings":[]},{"resolvedAddress":"192.0.2.2","timings":[{"rtt":2},{}]}]}},`, 2) + `{"result":{"status":"offline"}}]}`,
		"Ghent-BE-AS64496>www.example.net[203.0.113.5] 1:* 2:192.0.2.2/2\nGhent-BE-AS64496-2>www.example.net[203.0.113.5] 1:* 2:192.0.2.2/2", `is "offline"`,
	},
	{
		"Globalping's ping",
		`{"type":"ping","probesCount":1,"results":[{"probe":{"city":"Ghent","country":"BE","asn":64496},"result":{"resolvedAddress":"203.0.113.5","timings":[{"rtt":15.3}],"stats":{"min":15.312,"total":3,"rcv":1}}}]}`,
		"Ghent-BE-AS64496>203.0.113.5 1 of 3/15.312", "",
	},
	{"pScheduler", `{"paths":[[{"ip":"192.0.2.1","rtt":"PT0.0004S"},{},{"ip":"192.0.2.3","rtt":"PT1S","error":"host-unreachable"}]]}`, "web-1> 1:192.0.2.1/0.4 2:* 3:192.0.2.3/1000! unreachable", ""},
	{"pScheduler's archive", `{"test":{"spec":{"source":"a","dest":"203.0.113.5"}},"result":{"paths":[[{"ip":"192.0.2.1","rtt":"PT0.0004S"}]]}}`, "a>[203.0.113.5] 1:192.0.2.1/0.4", ""},
	{"pScheduler's rtt", `{"sent":2,"roundtrips":[{"ip":"203.0.113.5","rtt":"PT0.009S"}]}`, "web-1>203.0.113.5 1 of 2/9", ""},
	{
		"Dublin Traceroute",
		`{"flows":{"33435":[` + dublinProbe("1", `"received":null,"rtt_usec":null`) + `],"33434":[` + dublinProbe("1", `"received":{"ip":{"src":"203.0.113.5"},"icmp":{"type":3}},"rtt_usec":900`) + "," +
			dublinProbe("2", `"received":{"ip":{"src":"203.0.113.5"}},"rtt_usec":800`) + `]}}`,
		toTarget + "1:203.0.113.5/0.9 reached\n" + toTarget + "1:*", "",
	},
	{"own record through a spreadsheet", `{"Type":"PING","source":7,"target_host":"b","time":"2026-01-05 10:00:00+0100","sent":3.0,"received":"3","min_rtt_ms":"1,5"}`, "7>b/1.5", ""},
}

func TestOtherToolsJSON(t *testing.T) { checkExamples(t, toolJSONExamples) }

const mtrXML = "<?xml version=\"1.0\"?>\n<MTR SRC=\"a\" DST=\"203.0.113.5\">\n <HUB COUNT=\"1\" HOST=\"192.0.2.1\">\n  <Loss%> 0.0%</Loss%>\n  <Best> 0.4</Best>\n </HUB>\n" +
	" <HUB COUNT=\"2\" HOST=\"???\"><Best> 0.0</Best></HUB>\n</MTR>\n"

const mtrXMLBrief = "a>[203.0.113.5] 1:192.0.2.1/0.4 2:*"

var xmlExamples = []example{
	{"mtr, twice and before text", mtrXML + mtrXML + header + firstHop, mtrXMLBrief + "\n" + mtrXMLBrief + "\n" + upToFirst, ""},
	{"declared code page", strings.NewReplacer(`"?>`, `" encoding="ISO-8859-1"?>`, `"a"`, "\"k\xf6ln\"").Replace(mtrXML), "köln" + mtrXMLBrief[1:], ""},
	{"undeclared code page", strings.Replace(mtrXML, `"a"`, "\"k\xf6ln\"", 1), "", "--encoding"},
	{"broken, and then whole", strings.Replace(mtrXML, "</Best>", "</Worst>", 1) + mtrXML, mtrXMLBrief, "line 5: the XML is cut off or broken"},
	{
		"nmap that was interrupted",
		`<nmaprun start="1767607200"><host><address addr="203.0.113.6"/></host><host><address addr="203.0.113.5"/><address addr="00:00:5E:00:53:01"/>` +
			`<trace><hop ttl="1" ipaddr="192.0.2.1" rtt="0.40"/><hop ttl="3" ipaddr="192.0.2.3" rtt="--"/></trace></host><host>`,
		upToFirst + " 2:* 3:192.0.2.3", "cut off",
	},
	{"nmap without a trace", "<nmaprun><host/></nmaprun>", "", "--traceroute"},
	{
		"Junos",
		"ops@mx> traceroute 203.0.113.5 | display xml\n" + `<rpc-reply xmlns:junos="urn:example"><traceroute-results><target-ip>` + "\n203.0.113.5\n" + `</target-ip>` +
			`<hop><ttl-value>1</ttl-value><probe-result><ip-address>192.0.2.1</ip-address><rtt>400</rtt></probe-result></hop>` +
			`<hop><ttl-value>2</ttl-value><probe-result><probe-failure/></probe-result></hop><hop><ttl-value>3</ttl-value><probe-result><ip-address>192.0.2.3</ip-address>` +
			`<icmp-type><icmp-unreach/></icmp-type><icmp-code><icmp-unreach-host/></icmp-code><rtt>2000</rtt></probe-result></hop></traceroute-results></rpc-reply>`,
		upToFirst + " 2:* 3:192.0.2.3/2! unreachable", "",
	},
	{
		"Junos's ping",
		`<ping-results><target-ip>203.0.113.5</target-ip><probe-results-summary><probes-sent>5</probes-sent><responses-received>4</responses-received><rtt-minimum>1500</rtt-minimum></probe-results-summary></ping-results>`,
		"web-1>203.0.113.5 4 of 5/1.5", "",
	},
	{"entities are not expanded", `<?xml version="1.0"?><!DOCTYPE MTR [<!ENTITY a "b">]><MTR SRC="&a;"/>`, "", "invalid character entity"},
	{"another document", `<?xml version="1.0"?><svg/>`, "", `its root is "svg"`},
	{"a graph", `<graphml/>`, "", "give it to betweenness"},
}

func TestXML(t *testing.T) { checkExamples(t, xmlExamples) }
