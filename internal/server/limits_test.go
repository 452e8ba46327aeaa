package server_test

import (
	"bufio"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/api"
	"github.com/tracecluster/tracecluster/internal/server"
	"github.com/tracecluster/tracecluster/internal/server/authority"
)

func TestACallerOverItsRateIsToldToWaitAndOthersAreNot(t *testing.T) {
	t.Parallel()
	s := startWith(t, tempFile(t), server.Config{Token: adminToken, Limits: server.Limits{AgentRate: 0.01, Rate: 0.01}})
	noisy, quiet := s.enrol("a", someAddr), s.enrol("b", someAddr.Next())
	for _, token := range []string{noisy, s.token(api.RoleReader).Secret} {
		if got := s.call("GET", "/v1/hosts/a", token, nil); got.status != 200 {
			t.Errorf("the first call: %d", got.status)
		}
		got := s.call("GET", "/v1/hosts/a", token, nil)
		if wantProblem(t, got, 429, "0.01 calls a second"); got.header.Get("Retry-After") == "" {
			t.Error("there is no Retry-After")
		}
	}
	eventually(t, "guesses to be refused", func() bool {
		for range 100 {
			if s.call("GET", "/v1/clusters", "guess", nil).status == http.StatusTooManyRequests {
				return true
			}
		}
		return false
	})
	if got := s.call("GET", "/v1/hosts/a", adminToken, nil); got.status != 200 {
		t.Errorf("the administrator got %d", got.status)
	}
	eventually(t, "the quiet agent to get through", func() bool { return s.call("GET", "/v1/hosts/b", quiet, nil).status == 200 })
}

// Making a token has the server reload them all, which races with the token's first calls.
func TestANewTokenHasOneRateHoweverManyCallAtOnce(t *testing.T) {
	t.Parallel()
	s := startWith(t, tempFile(t), server.Config{Token: adminToken, Limits: server.Limits{Rate: 0.01}, Log: slog.New(slog.DiscardHandler)})
	for range 50 {
		token := s.token(api.RoleReader).Secret
		var served atomic.Int32
		var callers sync.WaitGroup
		for range 8 {
			callers.Go(func() {
				if s.call("GET", "/v1/clusters", token, nil).status == http.StatusOK {
					served.Add(1)
				}
			})
		}
		if callers.Wait(); served.Load() != 1 {
			t.Fatalf("%d calls were served, and the rate allows one", served.Load())
		}
	}
}

func TestACallerThatStallsIsCutOff(t *testing.T) {
	t.Parallel()
	s := startWith(t, tempFile(t), server.Config{Token: adminToken, Limits: server.Limits{StallTimeout: 500 * time.Millisecond}})
	upload := func(token string, length int) string {
		return fmt.Sprintf("POST /v1/measurements HTTP/1.1\r\nHost: a\r\nAuthorization: Bearer %s\r\nContent-Length: %d\r\n\r\n{", token, length)
	}
	for sent, want := range map[string]string{
		"GET /healthz HTTP/1.1\r\nHost:":         "",
		upload(adminToken, 100):                  "HTTP/1.1 408",
		upload("wrong", 100):                     "HTTP/1.1 401",
		upload(adminToken, api.MaxUploadBytes+1): "HTTP/1.1 413",
	} {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", strings.TrimPrefix(s.url, "http://"))
		check(t, err)
		check(t, conn.SetDeadline(time.Now().Add(time.Minute)))
		_, err = io.WriteString(conn, sent)
		check(t, err)
		// This returns only when the server closes the connection.
		if got, err := io.ReadAll(bufio.NewReader(conn)); err != nil || !strings.HasPrefix(string(got), want) {
			t.Errorf("%q: got %q, %v", sent, got, err)
		}
		check(t, conn.Close())
	}
	// A poll that waits has not stalled.
	if got := s.call("POST", "/v1/agent/poll?wait=1", s.enrol("a", someAddr), strings.NewReader(`{"addr":"192.0.2.1"}`)); got.status != 200 {
		t.Errorf("a poll got %d %s", got.status, got.body)
	}
}

func TestARenewedCertificateIsServedWithoutARestart(t *testing.T) {
	t.Parallel()
	certFile, keyFile := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	renew := func() *x509.Certificate {
		key, der, err := authority.Generate(time.Now())
		check(t, err)
		check(t, os.WriteFile(certFile, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}), 0o600))
		check(t, os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600))
		certificate, err := x509.ParseCertificate(der)
		check(t, err)
		return certificate
	}
	var minutes atomic.Int64
	first := renew()
	config, err := server.LoadTLS(certFile, keyFile, slog.New(slog.DiscardHandler), func() time.Time { return time.Unix(60*minutes.Load(), 0) })
	check(t, err)
	s := startWith(t, tempFile(t), server.Config{TLS: config})
	wantServed := func(want *x509.Certificate) {
		t.Helper()
		minutes.Add(1)
		dialer := tls.Dialer{Config: &tls.Config{InsecureSkipVerify: true}} // the test compares the certificate itself
		conn, err := dialer.DialContext(t.Context(), "tcp", strings.TrimPrefix(s.url, "http://"))
		check(t, err)
		if got := conn.(*tls.Conn).ConnectionState().PeerCertificates[0]; !got.Equal(want) {
			t.Errorf("got the certificate %v, want %v", got.SerialNumber, want.SerialNumber)
		}
		check(t, conn.Close())
	}
	wantServed(first)
	second := renew()
	wantServed(second)
	check(t, os.WriteFile(keyFile, []byte("half written"), 0o600))
	wantServed(second)
}
