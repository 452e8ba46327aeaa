package agent

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/measure"
)

// These tests run on synctest's clock, against a server that misbehaves to
// order. The tests of cmd/probe-agent use the real one.

// A scriptedServer lists each probe until an upload answers it.
type scriptedServer struct {
	mu          sync.Mutex
	listed      []measure.Probe
	stored      []measure.Ping
	movedAt     time.Time
	token       string
	enrolments  []api.Enrolment
	uploads     []time.Time
	labels      []string   // the body of each call
	proxyStatus int        // all calls get it, unless it is 0
	down        bool       // uploads fail
	poison      netip.Addr // uploads with this target are refused
}

func (s *scriptedServer) RoundTrip(req *http.Request) (*http.Response, error) {
	body, err := io.ReadAll(req.Body)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	status, answer := s.serve(req.URL.Path, strings.TrimPrefix(req.Header.Get("Authorization"), "Bearer "), body)
	s.mu.Unlock()
	w := httptest.NewRecorder()
	switch answer.(type) {
	case api.Problem:
		w.Header().Set("Content-Type", "application/problem+json")
	case string:
		w.Header().Set("Content-Type", "text/html")
	default:
		w.Header().Set("Content-Type", "application/json")
	}
	w.WriteHeader(status)
	err = json.NewEncoder(w).Encode(answer)
	return w.Result(), err
}

func (s *scriptedServer) serve(path, token string, body []byte) (int, any) {
	switch {
	case s.proxyStatus != 0:
		return s.proxyStatus, "a proxy speaks"
	case path == "/v1/agents" && token == "secret":
		var enrolment api.Enrolment
		_ = json.Unmarshal(body, &enrolment)
		s.enrolments = append(s.enrolments, enrolment)
		s.token = fmt.Sprint("own-", len(s.enrolments))
		return http.StatusOK, api.Credentials{Token: s.token}
	case token != s.token:
		return http.StatusUnauthorized, api.Problem{Detail: "unknown token"}
	case path == "/v1/agent/labels":
		s.labels = append(s.labels, string(body))
		return http.StatusOK, api.Receipt{}
	case path == "/v1/agent/poll":
		return http.StatusOK, api.Assignment{Probes: slices.Clone(s.listed), MovedAt: s.movedAt}
	}
	s.uploads = append(s.uploads, time.Now())
	if s.down {
		return http.StatusServiceUnavailable, api.Problem{Detail: "no database"}
	}
	var pings []measure.Ping
	for line := range bytes.Lines(body) {
		m, err := measure.Parse(line)
		if err != nil || m.(measure.Ping).Target == s.poison {
			return http.StatusBadRequest, api.Problem{Detail: "a poisoned record"}
		}
		pings = append(pings, m.(measure.Ping))
	}
	for _, ping := range pings {
		s.stored = append(s.stored, ping)
		s.listed = slices.DeleteFunc(s.listed, func(p measure.Probe) bool { return p.Target == ping.Target })
	}
	return http.StatusOK, api.Receipt{Stored: len(pings)}
}

// A rig is an agent's surroundings, and its prober. A probe takes as many
// seconds as the last byte of its target.
type rig struct {
	*scriptedServer
	t      *testing.T
	config Config
	log    bytes.Buffer
	runs   map[netip.Addr]int
}

func newRig(t *testing.T, targets ...byte) *rig {
	t.Helper()
	r := &rig{scriptedServer: &scriptedServer{}, t: t, runs: map[netip.Addr]int{}}
	r.config = Config{
		Server: "http://server.test", Token: "secret", Host: "web-1", Addr: addr(200), Network: "office",
		StateDir: t.TempDir(), Prober: r, HTTPClient: &http.Client{Transport: r.scriptedServer},
		Log: slog.New(slog.NewTextHandler(&r.log, nil)),
	}
	r.list(targets...)
	return r
}

func addr(last byte) netip.Addr { return netip.AddrFrom4([4]byte{192, 0, 2, last}) }

func (r *rig) list(targets ...byte) {
	for _, last := range targets {
		r.listed = append(r.listed, measure.Probe{Kind: measure.ProbePing, Source: "web-1", Target: addr(last)})
	}
}

func (r *rig) Answer(ctx context.Context, probe measure.Probe) measure.Measurement {
	r.mu.Lock()
	r.runs[probe.Target]++
	r.mu.Unlock()
	sleep(ctx, time.Duration(probe.Target.As4()[3])*time.Second)
	return measure.Ping{Target: probe.Target, Sent: 3}
}

func (r *rig) tryFor(d time.Duration) error {
	ctx, cancel := context.WithTimeout(r.t.Context(), d)
	defer cancel()
	return Run(ctx, r.config)
}

func (r *rig) runFor(d time.Duration) {
	r.t.Helper()
	if err := r.tryFor(d); err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) wantStored(targets ...byte) {
	r.t.Helper()
	var got []byte
	for _, ping := range r.stored {
		got = append(got, ping.Target.As4()[3])
	}
	if slices.Sort(got); !slices.Equal(got, targets) {
		r.t.Errorf("the server has results for %v, want %v\n%s", got, targets, &r.log)
	}
}

func TestResultsAreSignedAndDoNotWaitForSlowProbes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 1, 40)
		start := time.Now()
		r.runFor(time.Minute)
		r.wantStored(1, 40)
		if waited := r.uploads[0].Sub(start); waited > time.Second+uploadInterval {
			t.Errorf("a probe of 1s was uploaded after %v", waited)
		}
		want := measure.Origin{Source: "web-1", SourceAddr: addr(200), Network: "office", Time: start.Add(time.Second).UTC()}
		if got := r.stored[0].Origin; got != want {
			t.Errorf("the origin is %+v, want %+v", got, want)
		}
	})
}

func TestSpooledResultsOutlastAnOutageAndARestartAndAreNotProbedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 1, 2)
		r.down = true
		r.runFor(10 * time.Minute)
		if n := len(r.uploads); n < 20 || n > 50 {
			t.Errorf("%d uploads in an outage of 10 minutes, want one every 15 to 30 seconds", n)
		}
		if last := r.uploads[len(r.uploads)-4:]; last[1].Sub(last[0]) == last[2].Sub(last[1]) {
			t.Error("the pauses have no jitter")
		}
		r.down = false
		r.runFor(time.Minute)
		r.wantStored(1, 2)
		if r.runs[addr(1)] != 1 || r.runs[addr(2)] != 1 {
			t.Errorf("the probes ran %v times, want once each", r.runs)
		}
	})
}

func TestRefusedResultIsSetAsideAndBlocksNothing(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 1, 2, 3, 4)
		r.down, r.poison = true, addr(2)
		r.runFor(10 * time.Second) // so that all four go in one batch
		r.down = false
		r.runFor(10 * time.Minute)

		r.wantStored(1, 3, 4)
		if !strings.Contains(r.log.String(), "a poisoned record") {
			t.Errorf("the log lacks the cause:\n%s", &r.log)
		}
		refused, err := os.ReadFile(filepath.Join(r.config.StateDir, refusedFile))
		if err != nil {
			t.Fatal(err)
		}
		runs := r.runs[addr(2)]
		if n := bytes.Count(refused, []byte("\n")); runs > 50 || n < runs-1 || bytes.Count(refused, []byte(`"192.0.2.2"`)) != n {
			t.Errorf("the refused probe ran %d times, and these are set aside:\n%s", runs, refused)
		}
	})
}

func TestStoppingUploadsWhatIsWholeAndDropsWhatIsNot(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t, 1, 30)
		r.runFor(time.Second + time.Millisecond)
		r.wantStored(1)
	})
}

func TestIdentityLastsWithoutTheEnrolmentToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.runFor(time.Second)
		r.config.Token, r.config.Host = "", ""
		r.list(1)
		r.runFor(time.Minute)
		r.wantStored(1)
		if len(r.enrolments) != 1 || r.stored[0].Source != "web-1" {
			t.Errorf("enrolments: %v; result: %+v", r.enrolments, r.stored[0])
		}
	})
}

func TestAgentEnrolsAgainWhenTheServerForgetsIt(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.runFor(time.Second)
		r.token = "another"
		r.list(1)
		r.runFor(time.Minute)
		r.wantStored(1)
	})
}

func TestAProxysRefusalCostsNeitherTheTokenNorTheSpool(t *testing.T) {
	for _, status := range []int{400, 401, 403, 404, 413} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t, 1, 2)
			r.down = true
			r.runFor(10 * time.Second)
			r.down, r.proxyStatus, r.listed, r.config.Token = false, status, nil, ""
			time.AfterFunc(time.Minute, func() {
				r.mu.Lock()
				defer r.mu.Unlock()
				r.proxyStatus = 0
			})
			r.runFor(2 * time.Minute)
			r.wantStored(1, 2)
		})
	}
}

func TestAServerThatCannotProveItselfIsNotSentTheToken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		r.runFor(time.Second)
		r.config.Server, r.config.Token = "http://other.test", ""
		r.config.HTTPClient = &http.Client{Transport: roundTripper(func(req *http.Request) (*http.Response, error) {
			if token := req.Header.Get("Authorization"); token != "" {
				t.Errorf("the other server was sent %q", token)
			}
			w := httptest.NewRecorder()
			w.Header().Set("Content-Type", "application/json")
			_, err := io.Copy(w, req.Body) // its proof is the agent's own
			return w.Result(), err
		})}
		if err := r.tryFor(time.Minute); err == nil || !strings.Contains(err.Error(), "not enrolled with this server") {
			t.Errorf("got %v", err)
		}
	})
}

type roundTripper func(*http.Request) (*http.Response, error)

func (f roundTripper) RoundTrip(req *http.Request) (*http.Response, error) { return f(req) }

func TestPathsAreForgottenOnceForEachMove(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r, forgotten := newRig(t, 1), 0
		r.config.ForgetPaths = func(context.Context) error { forgotten++; return nil }
		for i, after := range []time.Duration{10 * time.Second, 20 * time.Second} {
			moved := time.Now().Add(5 * time.Second)
			time.AfterFunc(after, func() {
				r.mu.Lock()
				defer r.mu.Unlock()
				r.movedAt = moved
				r.list(byte(2 + i))
			})
		}
		r.runFor(time.Minute)
		if r.wantStored(1, 2, 3); forgotten != 1 {
			t.Errorf("the paths were forgotten %d times", forgotten)
		}
	})
}

func TestFindingsAreUploadedUnasked(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		findings := make(chan measure.Measurement, 1)
		findings <- measure.Ping{Target: addr(7)}
		r.config.Findings, r.config.StateDir = findings, ""
		r.runFor(time.Second)
		r.wantStored(7)
	})
}

func TestWhatAnOperatorMustFixStopsTheAgent(t *testing.T) {
	write := func(r *rig, name, text string) {
		if err := os.WriteFile(filepath.Join(r.config.StateDir, name), []byte(text), 0o600); err != nil {
			r.t.Fatal(err)
		}
	}
	for want, spoil := range map[string]func(*rig){
		"set TRACECLUSTER_TOKEN":   func(r *rig) { r.config.Token = "" },
		"check TRACECLUSTER_TOKEN": func(r *rig) { r.config.Token = "wrong" },
		"does not look like http":  func(r *rig) { r.config.Server = "server.test" },
		"control character":        func(r *rig) { r.config.Host = "web\n1" },
		"identity.json is damaged": func(r *rig) { write(r, identityFile, "{") },
		"has version 2":            func(r *rig) { write(r, identityFile, `{"version":2}`) },
		`spool has version "2"`:    func(r *rig) { write(r, spoolFile, spoolTitle+"2\n") },
		"not enrolled with this server": func(r *rig) {
			r.runFor(time.Second)
			r.config.Server, r.config.Token = "http://other.test", ""
		},
		"another agent is using": func(r *rig) {
			other, err := openState(r.config.StateDir)
			if err != nil {
				r.t.Fatal(err)
			}
			r.t.Cleanup(other.release)
		},
	} {
		synctest.Test(t, func(t *testing.T) {
			r := newRig(t)
			spoil(r)
			if err := r.tryFor(time.Minute); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("the error is %v, want %q in it", err, want)
			}
		})
	}
}

func TestStateOfTheFirstReleaseStillOpens(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		r := newRig(t)
		if err := os.CopyFS(r.config.StateDir, os.DirFS("testdata/state-v1")); err != nil {
			t.Fatal(err)
		}
		r.token, r.config.Token, r.config.Host = "kept-token", "", ""
		r.list(3)
		r.runFor(time.Minute)
		r.wantStored(1, 2, 3)
		if source := r.stored[2].Source; source != "kept-host" {
			t.Errorf("the host id is %q", source)
		}
	})
}
