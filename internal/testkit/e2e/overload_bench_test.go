package e2e

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/testkit/pgtest"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

const overloadUploads, stalledWatchers, fleetOfLoad = 100, 1000, 20_000

// largestUpload fills the limit with a head, as many items as fit, and a tail.
func largestUpload(head, tail string, item func(n int) string) []byte {
	body := []byte(head)
	for n := 0; ; n++ {
		next := item(n)
		if len(body)+len(next)+len(tail) > api.MaxUploadBytes {
			return append(body, tail...)
		}
		body = append(body, next...)
	}
}

// tracesOf makes lines of traces whose hops have some replies.
func tracesOf(hops int, replies func(ttl int) string) func(int) string {
	var path []string
	for ttl := range hops {
		path = append(path, fmt.Sprintf(`{"ttl":%d,"replies":[%s]}`, ttl+1, replies(ttl+1)))
	}
	text := strings.Join(path, ",")
	return func(n int) string {
		return fmt.Sprintf(`{"type":"trace","source":"loader-%d","target":"203.0.113.5","target_name":"~","time":%q,"hops":[%s]}`+"\n",
			n%100, time.Unix(1_700_000_000+int64(n), 0).UTC().Format(time.RFC3339), text)
	}
}

func largestUploads() (valid, malformed map[string][]byte) {
	usual := tracesOf(16, func(ttl int) string {
		reply := fmt.Sprintf(`{"addr":"198.51.100.%d","rtt_ms":%d.125}`, ttl, ttl)
		return reply + "," + reply + "," + reply
	})
	dense := tracesOf(4, func(int) string { return strings.Repeat(`{"addr":"::1"},`, 127) + `{"addr":"::1"}` })
	valid = map[string][]byte{"usual": largestUpload("", "", usual), "dense": largestUpload("", "", dense)}
	return valid, map[string][]byte{
		"empty-hops": largestUpload(`{"type":"trace","source":"a","hops":[`, `{}]}`, func(int) string { return "{}," }),
		"bad-first":  largestUpload("{}\n", "", usual),
		"bad-last":   largestUpload("", "{}\n", usual),
		"cut-short":  largestUpload("[", `{"type":"tr`, func(n int) string { return usual(n) + "," }),
	}
}

// A markedBody puts a letter for each ~, so that one text makes many uploads that differ.
type markedBody struct {
	io.Reader
	mark byte
}

func (b markedBody) Read(p []byte) (int, error) {
	n, err := b.Reader.Read(p)
	for i, c := range p[:n] {
		if c == '~' {
			p[i] = b.mark
		}
	}
	return n, err
}

// A loadedServer is a server's process, and the callers that load it.
type loadedServer struct {
	b   *testing.B
	url string
	pid int
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func startLoaded(b *testing.B, program, database string, flags ...string) *loadedServer {
	s := &loadedServer{b: b}
	log := must(os.Create(filepath.Join(b.TempDir(), "log")))
	cmd := exec.CommandContext(b.Context(), program, append([]string{"serve", "--listen", "127.0.0.1:0", "--database", database, "--token", token}, flags...)...)
	cmd.Stderr = log
	must(0, cmd.Start())
	b.Cleanup(func() { _, _ = cmd.Wait(), log.Close() }) // its context has ended it
	for s.pid = cmd.Process.Pid; s.url == ""; time.Sleep(50 * time.Millisecond) {
		if match := regexp.MustCompile(servingAt).FindSubmatch(must(os.ReadFile(log.Name()))); match != nil {
			s.url = string(match[1])
		}
	}
	return s
}

// call returns 0 if there is no answer.
func (s *loadedServer) call(method, path string, body []byte) (status int) {
	return s.callMarked(method, path, body, 'a')
}

func (s *loadedServer) callMarked(method, path string, body []byte, mark byte) (status int) {
	req := must(http.NewRequestWithContext(s.b.Context(), method, s.url+path, markedBody{bytes.NewReader(body), mark}))
	if req.ContentLength = int64(len(body)); body == nil {
		req.Body = http.NoBody
	}
	req.Header.Set("Authorization", "Bearer "+token)
	resp, err := http.DefaultClient.Do(req)
	if err != nil {
		s.b.Log(err)
		return 0
	}
	_, _ = io.Copy(io.Discard, resp.Body)
	_ = resp.Body.Close()
	return resp.StatusCode
}

// importFleet stores hosts in racks of twenty, and waits until they are served.
func (s *loadedServer) importFleet() {
	var body []byte
	for n := range fleetOfLoad {
		body = fmt.Appendf(body, `{"type":"trace","source":"host-%d.example.net","target":"203.0.113.5","hops":[`+
			`{"ttl":1,"replies":[{"addr":"2001:db8:1::%x","rtt_ms":0.5}]},{"ttl":2,"replies":[{"addr":"2001:db8:2::%x","rtt_ms":5}]},`+
			`{"ttl":3,"replies":[{"addr":"2001:db8:3::1","rtt_ms":30}]}]}`+"\n", n, n/20, n/400)
		if (n+1)%api.MaxUploadRecords == 0 {
			s.call("POST", "/v1/measurements", body)
			body = nil
		}
	}
	for s.call("GET", fmt.Sprintf("/v1/hosts/host-%d.example.net/cluster", fleetOfLoad-1), nil) != http.StatusOK {
		time.Sleep(200 * time.Millisecond)
	}
}

// stallWatchers asks for every change, and reads nothing.
func (s *loadedServer) stallWatchers() {
	for range stalledWatchers {
		conn := must(new(net.Dialer).DialContext(s.b.Context(), "tcp", strings.TrimPrefix(s.url, "http://")))
		s.b.Cleanup(func() { _ = conn.Close() })
		must(fmt.Fprintf(conn, "GET /v1/changes?since=0 HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\n\r\n", token))
	}
}

// figure reads the number that follows a pattern in a file.
func figure(file, pattern string) float64 {
	return must(strconv.ParseFloat(string(regexp.MustCompile(pattern + `\s+(\d+)`).FindSubmatch(must(os.ReadFile(file)))[1]), 64))
}

// queuedMiB returns what the kernel holds at the server's end of its connections.
func (s *loadedServer) queuedMiB() (total float64) {
	port := must(strconv.Atoi(s.url[strings.LastIndex(s.url, ":")+1:]))
	socket := regexp.MustCompile(fmt.Sprintf(`: \w+:%04X \S+ \w+ (\w+):(\w+)`, port))
	for _, queues := range socket.FindAllStringSubmatch(string(must(os.ReadFile("/proc/net/tcp"))), -1) {
		total += float64(must(strconv.ParseInt(queues[1], 16, 64))+must(strconv.ParseInt(queues[2], 16, 64))) / (1 << 20)
	}
	return total
}

// watch looks a host up until ctx ends, and reports the slowest answer and the fullest sockets.
func (s *loadedServer) watch(ctx context.Context) {
	var slowest time.Duration
	var most float64
	for ; ctx.Err() == nil; time.Sleep(250 * time.Millisecond) {
		began := time.Now()
		if status := s.call("GET", "/v1/hosts/host-0.example.net/cluster", nil); status != http.StatusOK {
			s.b.Errorf("a look-up got %d", status)
			return
		}
		slowest, most = max(slowest, time.Since(began)), max(most, s.queuedMiB())
	}
	s.b.ReportMetric(slowest.Seconds(), "slowest-look-up-s")
	s.b.ReportMetric(most, "sockets-MiB")
}

func (s *loadedServer) overload(bodies ...[]byte) {
	s.importFleet()
	ctx, cancel := context.WithCancel(s.b.Context())
	var watching, uploading sync.WaitGroup
	watching.Go(func() { s.watch(ctx) })
	s.stallWatchers()
	var answers [600]atomic.Int64 // by status
	for n := range overloadUploads {
		uploading.Go(func() {
			answers[s.callMarked("POST", "/v1/measurements", bodies[n%len(bodies)], byte('a'+n/len(bodies)))].Add(1)
		})
	}
	uploading.Wait()
	cancel()
	watching.Wait()
	if s.b.Failed() || answers[0].Load() > 0 {
		s.b.Fatalf("%d uploads got no answer", answers[0].Load())
	}
	for _, status := range []int{http.StatusOK, http.StatusBadRequest, http.StatusServiceUnavailable} {
		s.b.ReportMetric(float64(answers[status].Load()), fmt.Sprint("got-", status))
	}
	s.b.ReportMetric(s.peakMiB(), "peak-MiB")
}

func (s *loadedServer) peakMiB() float64 {
	return figure(fmt.Sprintf("/proc/%d/status", s.pid), "VmHWM:") / 1024
}

// BenchmarkOverload gives a server a fleet, watchers that stall, and then
// many of the largest uploads at once. Run it with -benchtime 1x, and
// with GOMEMLIMIT=310MiB for what a cap of 512 MiB sets.
func BenchmarkOverload(b *testing.B) {
	program := testenv.Build(b, "cluster-server")
	valid, malformed := largestUploads()
	mixed := [][]byte{valid["usual"], malformed["empty-hops"], valid["dense"], malformed["bad-last"]}
	b.Run("sqlite", func(b *testing.B) { startLoaded(b, program, filepath.Join(b.TempDir(), "db")).overload(mixed...) })
	b.Run("postgres", func(b *testing.B) { startLoaded(b, program, pgtest.URL(b)).overload(mixed...) })
}

// BenchmarkRefusal times the largest malformed uploads, from the first byte to the answer.
func BenchmarkRefusal(b *testing.B) {
	s := startLoaded(b, testenv.Build(b, "cluster-server"), filepath.Join(b.TempDir(), "db"))
	_, malformed := largestUploads()
	for name, body := range malformed {
		b.Run(name, func(b *testing.B) {
			cpu := func() float64 { // in hundredths of a second
				fields := strings.Fields(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/stat", s.pid)))))
				return must(strconv.ParseFloat(fields[13], 64)) + must(strconv.ParseFloat(fields[14], 64))
			}
			before := cpu()
			for b.Loop() {
				if status := s.call("POST", "/v1/measurements", body); status != http.StatusBadRequest {
					b.Fatalf("got %d", status)
				}
			}
			b.ReportMetric((cpu()-before)/100/float64(b.N), "cpu-s/op")
		})
	}
}
