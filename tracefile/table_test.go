package tracefile

import (
	"strings"
	"testing"
)

const twoPairs = "a>b/1.5\nb>c/20"

var tableExamples = []example{
	{"pairs", "source,target,rtt_ms\na,b,1.5\nb,c,20\n", twoPairs, ""},
	{"other headings and order", "Latency (ms),Note,TO,From\n1.5,x,b,a\n20,,c,b\n", twoPairs, ""},
	{"semicolons and decimal commas", "sep=;\nSOURCE;TARGET;RTT_MS;\na;b;1,500;\n;;;\nb;c;20;\n", twoPairs, ""},
	{"quoted decimal commas", "source,target,rtt_ms\n\"a\", \"b\", \"1,500\"\nb,c,\"20,0\"\n", twoPairs, ""},
	{"tabs and units", "source\ttarget\trtt\na\tb\t1.5 ms\nb\tc\t20ms\n", twoPairs, ""},
	{"aligned with spaces", "source  target  rtt_ms\na       b       1.5\nb       c       20\n", twoPairs, ""},
	{"microseconds", "src,dst,rtt_us\na,b,1500\nb,c,20000\n", twoPairs, ""},
	{"title and prompt", "Latency, January, 2026\nsource,target,rtt_ms\na,b,1.5\nb,c,20\nops@web-1:~$ \n", twoPairs, "passed over text"},
	{"two tables joined", "source,target,rtt_ms\na,b,1.5\ntarget,source,rtt_ms\nc,b,20\n", twoPairs, ""},
	{"no header", "a,b,1.5\nb,c,20\n", twoPairs, "no header"},
	{"pair without an RTT", "source,target,rtt_ms\na,b,1.5\na,c,\nb,c,20\n", twoPairs, "line 3: passed over a pair"},
	{"thousands", "source;target;rtt_ms\na;b;1.234,5\n", "a>b/1234.5", ""},
	{"thousands or decimals", "source,target,rtt_ms\na,b,1.5\na,c,\"1,234\"\nb,c,20\n", twoPairs, `line 3: "1,234" may mean 1.234 or 1234`},
	{"point among decimal commas", "source;target;rtt_ms\na;b;1,5\na;c;1.234\nb;c;20\n", twoPairs, "may mean"},
	{"decimal comma without quotes", "source,target,rtt_ms\na,b,1,5\n", "", "line 2: the row has 4 cells, not 3"},
	{"short row", "source,target,rtt_ms\na,b,1.5\na,c\nb,c,20\n", twoPairs, "line 3: the row has 2 of 3 cells"},
	{"not a number", "source,target,rtt_ms\na,b,#DIV/0!\n", "", `"#DIV/0!" is not a number`},
	{"bad row that looks like a matrix's header", "source,target,rtt_ms\na,b,1.5\na,b,slow\nb,c,20\n", twoPairs, `line 3: "slow" is not a number`},
	{"no column of RTTs", "source,target,loss\na,b,1\nb,c,2\n", "", "no column of RTTs"},
	{"negative", "source,target,rtt_ms\na,b,-3\n", "", "not between 0 and"},
	{"name in a code page", "source,target,rtt_ms\nK\xf6ln,b,3\n", "", "--encoding"},

	{"matrix", ",a,b\na,0,1.5\nb,2,0\n", "a>b/1.5\nb>a/2", ""},
	{"matrix of numbered hosts", "host;1;2\n1;0;1,5\n2;2;0\n", "1>2/1.5\n2>1/2", ""},
	{"matrix with rows in another order", "RTT\ta\tb\nb\t2\t-\na\t-\t1.5\n", "b>a/2\na>b/1.5", ""},
	{"matrix without a corner", "  a b\na 0 1.5\nb 2 0\n", "a>b/1.5\nb>a/2", ""},
	{"matrix without row names", "a,b\n0,1.5\n2,0\n", "a>b/1.5\nb>a/2", ""},
	{"matrix with pings to oneself", "host,a,b,c\na,0.1,1,2\nb,1,0.1,3\nc,2,3,0.1\n", "a>b/1\na>c/2\nb>a/1\nb>c/3\nc>a/2\nc>b/3", "to itself"},
	{"matrix without any names", "0,1,2,3\n1,0,3,4\n2,3,0,5\n3,4,5,0\n", "", "does not name its hosts"},
	{"matrix without any names that looks like pairs", "0,1.5,2\n1.5,0,3\n2,3,0\n", "", "does not name its hosts"},
	{"pairs of numbered hosts", "0,1,2\n1,0,3\n0,2,4\n", "0>1/2\n1>0/3\n0>2/4", "no header"},
	{"upper triangle", ",a,b,c\na,,1.5,-1\nb,,,20\nc,,,\n", twoPairs, "without an RTT"},
	{"lower triangle", ",a,b,c\na,0\nb,1,0\nc,2,3,0\n", "b>a/1\nc>a/2\nc>b/3", ""},
	{"matrix cut off", ",a,b,c\na,0,1,2\n", "a>b/1\na>c/2", "fewer rows"},
	{"matrix with an unknown row", ",a,b\na,0,1.5\nz,2,0\n", "a>b/1.5", `line 3: the matrix has no column for the host "z"`},
	{"matrix with a bad cell", ",a,b,c\na,0,x,2\nb,1,0,3\nc,2,3,0\n", "a>c/2\nb>a/1\nb>c/3\nc>a/2\nc>b/3", `line 2: column "b"`},
	{"matrix with a repeated host", ",a,a\na,0,1\na,1,0\n", "", "line 1: the name of host 2"},
}

func TestRTTTables(t *testing.T) { checkExamples(t, tableExamples) }

var headingExamples = []example{
	{"first pair without an RTT", "source,target,rtt\na,b,\na,b,1.5\nb,a,\nb,c,20\n", twoPairs, `read as pairs, with source="source", target="target", rtt="rtt"`},
	{"no header, and first pair without an RTT", "a,c,\na,b,1.5\nb,c,20\n", twoPairs, "without an RTT"},
	{"min, avg and max", "source,destination,avg,min,max,mdev\n0,0,1,1,1,0\n0,1,3,1.5,9,1\n", "0>1/1.5", `rtt="min"`},
	{"regions", "src_tier,src_region,dst_tier,dst_region,avg_rtt,min_rtt\nx,a,x,b,2,1.5\nx,b,y,c,21,20\n", twoPairs, `source="src_region"`},
	{"lettered ends", "Site A,Site B,Median latency (s)\na,b,0.0015\nb,c,0.02\n", twoPairs, ""},
	{"row of units", "source,target,rtt\n,,µs\na,b,1500\nb,c,20000\n", twoPairs, ""},
	{"units in the cells", "source,target,rtt\na,b,1500 us\nb,c,0.02s\n", twoPairs, ""},
	{"nothing received", "source,target,received,min\na,b,3,1.5\na,c,0,0\nb,c,3,20\n", twoPairs, "without an RTT"},
	{"one host's pings", "target,min,avg\n203.0.113.5,1.5,2\ndb-1,20,21\n", "web-1>203.0.113.5 0 of 0/1.5\nweb-1>db-1/20", ""},
	{"line break in a note", "source,target,note,rtt\na,b,\"two\nlines\",1.5\nb,c,,20\n", twoPairs, ""},
	{"unknown headings", "Eins;Zwei;Dauer\na;b;1,5\nb;c;20\n", twoPairs, `rtt="Dauer"`},
	{"unknown headings of something else", "one,two,distance_km\na,b,1.5\nb,c,20\n", "", "--columns"},
	{"unknown headings of hosts", "one,two,min,avg\na,b,1.5,2\nb,c,20,21\n", "", "--columns source="},
	{"coordinates", "host,latitude,longitude\n1,50.5,4.25\n2,51.5,5.25\n", "", "no usable record"},
	{"names in two Unicode forms", "source,target,rtt\nk\u00f6ln,b,1\nb,ko\u0308ln,2\n", "köln>b/1\nb>köln/2", ""},
	{"rows with another separator", "source,target,rtt\na,b,1\n" + strings.Repeat("a;b;1\n", 3), "", "most of the file does not fit (3 bad records, against 1 read as pairs"},
	{"rows of one cell", "source,target,rtt\na,b,1\n" + strings.Repeat("a b 1\n", 20), "", "most of the file does not fit"},
	{"Markdown", "# Latency\n\n| From | To | RTT |\n|:--|:--|--:|\n| **a** | `b` | 1.5 ms |\n| b | c | 20 |\n\nMeasured on Monday, with ping, 3 times.\n", twoPairs, ""},

	{"rows are targets", "To\\From,a,b\na,0,1.5\nb,2,0\n", "b>a/1.5\na>b/2", "a row for each target"},
	{"rows are sources", "From/To,a,b\na,0,1.5\nb,2,0\n", "a>b/1.5\nb>a/2", "a row for each source"},
	{"arrows", "Source → / Destination ↓,a,b\na,0,1.5\nb,2,0\n", "b>a/1.5\na>b/2", ""},
	{"matrix in microseconds", "RTT (us),a,b\na,0,1500\nb,2000,0\n", "a>b/1.5\nb>a/2", ""},
	{"oblong", "| Source | b | c |\n|---|---|---|\n| z | | |\n| a | 1.5 | |\n| b | | 20 |\n\nAnd:\n\n| Source | d |  e |\n|---|---|---|\n| a | 3 | 4 |\n", twoPairs + "\na>d/3\na>e/4", ""},
	{"long names of rows", "From,eu-1,eu-2\nEurope (Paris) eu-1,2,9\nEurope (Rome) eu-2,8,2\n", "eu-1>eu-2/9\neu-2>eu-1/8", "spelt otherwise"},
	{"headings in words, and a row of units", "host,Web 1,Web 2\n,-,-\nweb-1,0,1.5\nweb-2,2,0\n", "Web 1>Web 2/1.5\nWeb 2>Web 1/2", "spelt otherwise"},
	{"rows without names", "host,a,b\n,0,1.5\n,2,0\n", "", "first column of the matrix is empty"},
	{"a host called max", ",a,max\na,0,1.5\nmax,2,0\n", "a>max/1.5\nmax>a/2", ""},
	{"numbered hosts without a corner", "0 1\n0 0 1.5\n1 2 0\n", "0>1/1.5\n1>0/2", ""},
	{"whole numbers without row names", "a,b,c\n0,1,2\n3,0,4\n5,6,0\n", "a>b/1\na>c/2\nb>a/3\nb>c/4\nc>a/5\nc>b/6", ""},
	{"averages", ",a,b,Average\na,0,1.5,1.5\nb,2,0,2\nAverage,2,1.5,1.75\n", "a>b/1.5\nb>a/2", "totals or averages"},
	{"margin, and names in the last column", ",a,b,host\n,0,1.5,a\n,2,0,b\n", "a>b/1.5\nb>a/2", ""},
	{"names and numbers that may be anything", "fruit,spring,autumn\napple,1.5,2\npear,3,4\n", "", "--input-format matrix"},

	{"hops", "source,target,hop,ip,rtt\na,203.0.113.5,1,192.0.2.1,0.4\nb,203.0.113.5,1,192.0.2.9,1\na,203.0.113.5,2,*,\na,203.0.113.5,1,192.0.2.1,0.5\n",
		"a>[203.0.113.5] 1:192.0.2.1/0.4 2:*\nb>[203.0.113.5] 1:192.0.2.9/1\na>[203.0.113.5] 1:192.0.2.1/0.5", "read as hops"},
	{"hops of Atlas", "msm_id;prb_id;timestamp;hop;from;rtt1;rtt2\n1;7;1767607200;3;192.0.2.3;3,5;\n1;7;1767607200;1;192.0.2.1;1;2\n1;7;1767607300;4;192.0.2.4;4;*\n", "7> 1:192.0.2.1/1,192.0.2.1/2 2:* 3:192.0.2.3/3.5\n7> 4:192.0.2.4/4", ""},
	{"hops from a spreadsheet", "source,ttl,hop,rtt\na,1,192.0.2.1,1\n,2,192.0.2.2,2\nTotal,3,,3\n", "a> 1:192.0.2.1/1 2:192.0.2.2/2", "totals"},
	{"Trippy's CSV", "Target,TargetIp,Hop,IPs,Addrs,Loss%,Last,Avg,Best\nwww.example.net,203.0.113.5,1,192.0.2.1:192.0.2.9,a:b,0,1,1,0.4\nwww.example.net,203.0.113.5,2,???,???,100,???,0.00,???\n", "web-1>www.example.net[203.0.113.5] 1:192.0.2.1/0.4,192.0.2.9 2:*", ""},
	{"Trippy's table", "┌─────┬───────────┬──────┐\n│ Hop ┆ IPs       ┆ Best │\n╞═════╪═══════════╪══════╡\n│ 1   ┆ 192.0.2.1 ┆ 0.4  │\n│     ┆ 192.0.2.9 ┆      │\n└─────┴───────────┴──────┘\n", "web-1> 1:192.0.2.1/0.4,192.0.2.9", ""},
	{"hops without addresses", "source,target,hop,rtt\na,b,1,0.4\na,b,2,9\n", "", "--columns address="},
	{"the TTL of a ping is no hop", "source,target,ip,ttl,rtt\na,b,192.0.2.1,57,1.5\nb,c,192.0.2.2,60,20\n", twoPairs, ""},
	{"mtr's columns in another order", "Best,Ip,Hop,Host,Mtr Version\n0.40,192.0.2.1,1,203.0.113.5,MTR.0.95\n", upToFirst, ""},
}

func TestHeadingsSayWhatATableHolds(t *testing.T) { checkExamples(t, headingExamples) }

func TestFlagsSettleADoubt(t *testing.T) {
	const both = "from,x,y\n1,2,3\n9,4,5\n"
	for _, c := range []struct {
		options             Options
		content, want, told string
	}{
		{Options{Format: "matrix"}, "x,b,c\na,1.5,\n", "a>b/1.5", ""},
		{Options{}, both, "", "this fits pairs and matrix equally well; choose one with --input-format"},
		{Options{Format: "matrix"}, both, "1>x/2\n1>y/3\n9>x/4\n9>y/5", ""},
		{Options{Format: "pairs"}, both, "1>2/3\n9>4/5", ""},
		{Options{Format: "ping"}, header + firstHop, "", "not in the format ping"},
		{Options{Columns: "source=two,target=one,rtt=p99 (us)"}, "one,two,min,P99 (us)\nb,a,1,1500\n", "a>b/1.5", ""},
		{Options{Columns: "target=host", Source: "a"}, "host,min,avg\nb,1.5,2\n", "a>b/1.5", ""},
		{Options{Columns: "rtt=absent"}, "source,target,rtt\na,b,1\n", "", "not those that --columns names"},
		{Options{Columns: "hop=n,address=who", Source: "a"}, "n,who,rtt\n1,192.0.2.1,2\n", "a> 1:192.0.2.1/2", ""},
	} {
		got := readPaths(t, c.options, c.content, "-")
		if got.brief() != c.want || !strings.Contains(got.messages(), c.told) {
			t.Errorf("%+v: got %q, want %q; told %s", c.options, got.brief(), c.want, got.messages())
		}
	}
}
