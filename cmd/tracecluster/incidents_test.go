package main

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tracecluster/tracecluster/internal/watchapi"
)

// Three hosts ping a fourth, and the router before two of them stops forwarding.
func writeFault(t *testing.T) string {
	t.Helper()
	var lines strings.Builder
	for host, router := range []int{1, 1, 2} {
		origin := fmt.Sprintf(`"source":"h%d","source_addr":"192.0.2.%d","target":"192.0.2.100"`, host, 10+host)
		fmt.Fprintf(&lines, `{"type":"trace",%s,"time":"2026-01-05T10:00:00Z","reached":true,"hops":[{"ttl":1,"replies":[{"addr":"198.51.100.%d"}]},`+
			`{"ttl":2,"replies":[{"addr":"198.51.100.9"}]},{"ttl":3,"replies":[{"addr":"192.0.2.100"}]}]}`+"\n", origin, router)
		for minute := range 30 {
			answer := `"received":10,"min_rtt_ms":2`
			if router == 1 && minute >= 20 {
				answer = `"received":0`
			}
			fmt.Fprintf(&lines, `{"type":"ping",%s,"time":"2026-01-05T10:%02d:00Z","sent":10,%s}`+"\n", origin, minute, answer)
		}
	}
	name := filepath.Join(t.TempDir(), "fault.ndjson")
	if err := os.WriteFile(name, []byte(lines.String()), 0o600); err != nil {
		t.Fatal(err)
	}
	return name
}

func TestIncidentsAndRoutersInAFile(t *testing.T) {
	file := writeFault(t)
	output := func(args ...string) []byte {
		var out bytes.Buffer
		root := newRootCommand()
		root.SetArgs(append(args, file))
		root.SetOut(&out)
		root.SetErr(t.Output())
		if err := root.ExecuteContext(t.Context()); err != nil {
			t.Fatal(err)
		}
		return out.Bytes()
	}
	var list watchapi.IncidentList
	if err := json.Unmarshal(output("incidents", "--format", "json"), &list); err != nil || len(list.Incidents) != 1 {
		t.Fatalf("got %+v, %v", list, err)
	}
	if row := string(output("incidents", "--format", "csv")); !strings.Contains(row, ",outage,2026-01-05T10:20:00Z,,198.51.100.1,2,") {
		t.Errorf("got %s", row)
	}
	if rows := string(output("routers", "--format", "csv", "--count", "1")); rows != "addrs,level,betweenness,cut_off,hosts\n198.51.100.1,1,7.0,2,h0 h1\n" {
		t.Errorf("got %s", rows)
	}
}
