package importer_test

import (
	"bytes"
	"encoding/json"
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/cli/importer"
	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/measure"
)

var ping = measure.Ping{Origin: measure.Origin{Source: "a"}, TargetHost: "b"}

// importAll sends to a server that counts lines, behind a proxy that takes
// bodies of up to 300 KiB. It answers the requests in failures, counted from 1, with the given status.
func importAll(t *testing.T, measurements []measure.Measurement, failures map[int64]int) (total api.Receipt, requests int64, err error) {
	t.Helper()
	var count atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		lines := bytes.Count(body, []byte("\n"))
		status := failures[count.Add(1)]
		if len(body) > 300<<10 || lines > api.MaxUploadRecords {
			status = http.StatusRequestEntityTooLarge
		}
		if status != 0 {
			if status == http.StatusForbidden {
				problem.Write(w, problem.New(status, "the server's own refusal"))
				return
			}
			w.WriteHeader(status)
			return
		}
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(api.Receipt{Stored: lines})
	}))
	defer server.Close()
	client, err := api.New(server.URL, "token", nil)
	if err != nil {
		t.Fatal(err)
	}
	im, err := importer.Start(t.Context(), client)
	if err != nil {
		return api.Receipt{}, count.Load(), err
	}
	for _, m := range measurements {
		if err := im.Add(t.Context(), m); err != nil {
			return im.Total(), count.Load(), err
		}
	}
	err = im.Flush(t.Context())
	return im.Total(), count.Load(), err
}

func TestBatchesKeepToTheLimits(t *testing.T) {
	reply := measure.Reply{Addr: netip.MustParseAddr("2001:db8:1111:2222:3333:4444:5555:6666")}
	long := measure.Trace{Hops: []measure.Hop{{TTL: 1, Replies: slices.Repeat([]measure.Reply{reply}, measure.MaxReplies)}}}
	for name, measurements := range map[string][]measure.Measurement{
		"many":  slices.Repeat([]measure.Measurement{ping}, api.MaxUploadRecords+1),
		"large": slices.Repeat([]measure.Measurement{long}, 400),
	} {
		total, requests, err := importAll(t, measurements, nil)
		if err != nil || total.Stored != len(measurements) || requests > 16 {
			t.Errorf("%s: %+v in %d requests, %v", name, total, requests, err)
		}
	}
}

func TestABatchIsSentAgainAfterAnOutage(t *testing.T) {
	total, requests, err := importAll(t, []measure.Measurement{ping}, map[int64]int{1: http.StatusBadGateway, 3: http.StatusNotFound})
	if err != nil || total.Stored != 1 || requests != 4 {
		t.Errorf("%+v in %d requests, %v", total, requests, err)
	}
}

func TestARefusalEndsTheImport(t *testing.T) {
	_, requests, err := importAll(t, []measure.Measurement{ping}, map[int64]int{2: http.StatusForbidden})
	if err == nil || !strings.Contains(err.Error(), "403") || requests != 2 {
		t.Errorf("%d requests, %v", requests, err)
	}
}
