package command

import (
	"encoding/json"
	"io"
	"math"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
)

// clustersServer answers a reader's request for the clusters with some leaves.
func clustersServer(t *testing.T, leaves string) (flags string) {
	t.Helper()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/v1/clusters" || r.Header.Get("Authorization") != "Bearer reader" {
			w.WriteHeader(http.StatusUnauthorized)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_, _ = io.WriteString(w, `{"version": 1, "parents": [{"size": 99}], "clusters": [`+leaves+`]}`)
	}))
	t.Cleanup(server.Close)
	return " --token reader --server " + server.URL
}

func TestCostTakesSizesFromFlagsOrAServer(t *testing.T) {
	fleet := clustersServer(t, `{"size": 3}, {"size": 5}, {"size": 2}, {"size": 6}`)
	for args, want := range map[string][2]float64{
		"--id-bits 4 --cluster-bits 2 --locality 0.5":             {5.0 / 3, 13.0 / 6},
		"--id-bits 256 --cluster-bits 0 --query-rate 0":           {128, 128},
		"--locality 0.5" + fleet:                                  {5.0 / 3, 13.0 / 6},
		"--cluster-bits 3" + fleet:                                {2.5, 4},
		"--id-bits 3" + fleet:                                     {2, 3},
		"--id-bits 3 --cluster-bits 2" + clustersServer(t, "bad"): {2, 3},
	} {
		out, err := execute(t, "cost --format json "+args)
		if err != nil {
			t.Fatalf("%s: %v", args, err)
		}
		var got map[string]map[string]float64
		if err := json.Unmarshal([]byte(out), &got); err != nil {
			t.Fatal(err)
		}
		if math.Abs(got["homogeneous"]["mean_hops"]-want[0])+math.Abs(got["superpeer"]["mean_hops"]-want[1]) > 1e-9 {
			t.Errorf("%s: got %s, want the hops %v", args, out, want)
		}
	}
}

func TestCostAndItsExperimentsPrintTables(t *testing.T) {
	for args, want := range map[string]string{
		"cost": "\nmean_hops,16,21\n",
		"simulate cost --id-bits 3 --cluster-bits 2 --locality 0":                  "\nsuperpeer,0,3.0000,3.0000,7.0000,7.0000,2.0000,2.0000\n",
		"simulate cyclone --nodes 16 --clusters 2 --lookups 20 --overlay kademlia": "\nkademlia,0.9,",
	} {
		if out, err := execute(t, args+" --format csv"); err != nil || !strings.Contains(out, want) {
			t.Errorf("%s: got %q (%v), want %q in it", args, out, err, want)
		}
	}
}

func TestABadWorkloadSaysWhy(t *testing.T) {
	for args, want := range map[string]string{
		"cost --id-bits 0":                                "--id-bits is not",
		"cost --id-bits 2000":                             "--id-bits is not",
		"cost --cluster-bits -1":                          "--cluster-bits is not",
		"cost --id-bits 10":                               "--cluster-bits must be less than --id-bits",
		"cost --locality 1.1":                             "--locality is not",
		"cost --locality NaN":                             "--locality is not",
		"cost --query-rate Inf":                           "--query-rate is not",
		"cost --message-bytes 0":                          "--message-bytes is not",
		"cost --lifetime 0":                               "--lifetime is not",
		"cost --heartbeat -1s":                            "--heartbeat is not",
		"cost --stabilise 0":                              "--stabilise is not",
		"cost" + clustersServer(t, ""):                    "no clusters yet",
		"cost" + clustersServer(t, `{"size": 9}`):         "fewer than two clusters",
		"cost" + clustersServer(t, "") + " --token other": "ask the server for its clusters",
		"simulate cost --id-bits 32":                      "--id-bits is not",
		"simulate cost --cluster-bits 8":                  "less than --id-bits",
		"simulate cyclone --overlay whirl":                "choose from chord, rchord",
		"simulate cyclone --clusters 1":                   "--clusters is not",
	} {
		if _, err := execute(t, args); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want an error with %s", args, err, want)
		}
	}
}
