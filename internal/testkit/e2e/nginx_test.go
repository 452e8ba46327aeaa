package e2e

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"html"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/client"
	"github.com/tracecluster/tracecluster/internal/testkit/netlab"
	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

// startNginx serves deploy/nginx.conf on the server's machine, and has all trust its certificate.
func (in *installation) startNginx() *process {
	t, dir := in.t, in.t.TempDir()
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{IPAddresses: []net.IP{in.machine.Addr(netlab.IPv4).AsSlice()}, NotAfter: time.Now().Add(time.Hour)}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(t, err)
	keyBytes, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	site, err := os.ReadFile(filepath.Join(testenv.Root(t), "deploy", "nginx.conf"))
	check(t, err)
	certificatePEM := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})
	for name, content := range map[string][]byte{
		"cert.pem": certificatePEM,
		"key.pem":  pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: keyBytes}),
		"nginx.conf": fmt.Appendf(nil, `daemon off; master_process off; pid nginx.pid; error_log stderr; events {}
			http { access_log /dev/stdout; gzip on; client_body_temp_path bodies; proxy_temp_path answers; %s }`,
			strings.ReplaceAll(string(site), "/etc/ssl/clusters.example", dir)),
	} {
		check(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
	}
	nginx := launch(t, in.machine.Command(testenv.Program(t, "nginx"), "-p", dir, "-c", "nginx.conf", "-e", "stderr"))
	eventually(t, "nginx to listen", func() bool {
		conn, err := in.machine.DialContext(t.Context(), "tcp", "127.0.0.1:443")
		return nginx.hasExited() || err == nil && conn.Close() == nil
	})
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(certificatePEM)
	in.http = &http.Client{Transport: &http.Transport{DialContext: in.machine.DialContext, TLSClientConfig: &tls.Config{RootCAs: roots}, ForceAttemptHTTP2: true}}
	in.env = []string{"TRACECLUSTER_CA_FILE=" + filepath.Join(dir, "cert.pem")}
	return nginx
}

// Everything is given the http URL, and so meets the redirect.
func (b binaries) everythingWorksThroughNginx(t *testing.T) {
	t.Parallel()
	in := b.newInstallation(t, filepath.Join(t.TempDir(), "db"))
	nginx, address := in.startNginx(), in.machine.Addr(netlab.IPv4).String()
	public := "https://" + address + "/tracecluster"
	serve := func() { in.startServer(token, "--public-url", public, "--trusted-proxies", "127.0.0.1") }
	serve()
	in.useURL("http://" + address + "/tracecluster")

	enrolment := in.operate("token", "create", "--role", "enrolment")
	for _, machine := range []string{"ams1", "ams2", "lis1", "lis2"} {
		in.startAgent(machine, machine, enrolment)
	}
	in.startAgent("ams3", "ams/3", enrolment)
	in.awaitSites("ams/3 ams1 ams2", "lis1 lis2")
	reader, err := client.New(in.url, in.operate("token", "create", "--role", "reader"), in.http)
	check(t, err)
	before, err := reader.Placement(t.Context(), "ams/3")
	check(t, err)

	// The server stops halfway through an import of several times nginx's limit.
	const half = 12_000
	cmd := in.command(token, "import", "--format", "csv", "-")
	feed, err := cmd.StdinPipe()
	check(t, err)
	importing, fed := launch(t, cmd, cmd.Env...), make(chan error)
	check(t, writePings(feed, 0, half))
	eventually(t, "a batch to be stored", func() bool { return strings.Contains(in.operate("hosts"), "imported") })
	in.server.stop(syscall.SIGTERM)
	go func() {
		err := writePings(feed, half, 2*half)
		_ = feed.Close() // the count shows whether all arrived
		fed <- err
	}()
	nginx.expect(`(POST /tracecluster/v1/measurements \S+ 502)`)
	in.startAgent("lis3", "lis3", enrolment).expect("(502 Bad Gateway)")
	for _, args := range [][]string{{"forget", "ams1"}, {"token", "create", "--role", "reader"}, {"token", "revoke", "1"}, {"status"}} {
		if results, message, err := in.try(token, args...); err == nil || results != "" || !strings.Contains(message, "502") {
			t.Errorf("%v, with no server: %q, %q, %v", args, results, message, err)
		}
	}
	if got, err := reader.Placement(t.Context(), "ams/3"); err != nil || !got.Stale || got.Value.Cluster != before.Value.Cluster {
		t.Errorf("with no server, the client has %+v, %v", got, err)
	}

	since := time.Now()
	serve()
	check(t, <-fed)
	if importing.wait() != 0 {
		t.Fatal("the import failed")
	}
	again := in.command(token, "import", "--format", "csv", "-")
	var all strings.Builder
	check(t, writePings(&all, 0, 2*half))
	again.Stdin = strings.NewReader(all.String())
	if out, err := again.Output(); err != nil || !strings.HasSuffix(string(out), fmt.Sprintf("\n0,%d\n", 2*half)) {
		t.Errorf("the server should have all that was imported: %s, %v", out, err)
	}
	in.awaitCalls(since)
	in.stopAgent("ams3")
	for _, host := range []string{"far-a", "far-b", "ams/3"} {
		in.operate("forget", host)
	}
	in.awaitSites("ams1 ams2", "lis1 lis2 lis3")
	if got, err := reader.Placement(t.Context(), "ams/3"); err == nil {
		t.Errorf("once the host is forgotten, the client has %+v", got)
	}
	for machine, agent := range in.agents {
		if log := agent.String(); strings.Count(log, "msg=enrolled") != 1 || strings.Contains(log, "level=ERROR") {
			t.Errorf("the agent on %s has lost its token or a result", machine)
		}
	}
	in.browse(public)
}

func writePings(w io.Writer, from, to int) error {
	const ping = `{"type":"ping","source":"far-a","target_host":"far-b","time":%q,"sent":3,"received":3,"min_rtt_ms":1.25,"mean_rtt_ms":1.5}` + "\n"
	var text []byte
	for n := from; n < to; n++ {
		text = fmt.Appendf(text, ping, time.Unix(1_700_000_000+int64(n), 0).UTC().Format(time.RFC3339))
	}
	_, err := w.Write(text)
	return err
}

// browse signs in to the page, follows every link, and signs out.
func (in *installation) browse(public string) {
	t, browser := in.t, *in.http
	browser.Jar, _ = cookiejar.New(nil)
	origin := strings.TrimSuffix(public, "/tracecluster")
	submit := func(page, form string) string {
		action := regexp.MustCompile(`method="post" action="([^"]+)"`).FindStringSubmatch(page)[1]
		_, next := request(t, &browser, "POST", origin+action, form, http.Header{"Content-Type": {"application/x-www-form-urlencoded"}, "Origin": {origin}})
		return next
	}
	_, signIn := request(t, &browser, "GET", in.url, "", nil)
	first := submit(signIn, "token="+token)
	seen, link := map[string]bool{}, regexp.MustCompile(` href="(/[^"#]*)`)
	for pages := []string{first}; len(pages) > 0; pages = pages[1:] {
		for _, match := range link.FindAllStringSubmatch(pages[0], -1) {
			if path := html.UnescapeString(match[1]); !seen[path] {
				status, page := request(t, &browser, "GET", origin+path, "", nil)
				if seen[path], pages = true, append(pages, page); status != http.StatusOK {
					t.Errorf("the link %s leads to a %d", path, status)
				}
			}
		}
	}
	if !seen["/tracecluster/ui/host?id=lis3"] {
		t.Errorf("the links lead only to %v", seen)
	}
	if last := submit(first, ""); !strings.Contains(last, `name="token"`) {
		t.Error("signing out does not lead to the form")
	}
	_, directory := request(t, &browser, "GET", public+"/alto/directory", "", http.Header{"Authorization": {"Bearer " + token}})
	if !strings.Contains(directory, public+"/alto/networkmap") {
		t.Errorf("the ALTO directory is %s", directory)
	}
}
