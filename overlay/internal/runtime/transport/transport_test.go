package transport_test

import (
	"crypto/tls"
	"encoding/binary"
	"io"
	"net"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/transport/transporttest"
)

// An end is a transport with what it has heard: the kind of each envelope, or
// "unreachable".
type end struct {
	*transport.Transport
	addr  string
	heard chan string
}

func (e *end) Receive(envelope *overlay.Envelope) { e.heard <- envelope.Kind }
func (e *end) Unreachable(string)                 { e.heard <- "unreachable" }

func start(t *testing.T, config transport.Config) *end {
	t.Helper()
	e := &end{addr: config.Addr, heard: make(chan string, 1000)}
	e.Transport = transport.Start(config, e)
	t.Cleanup(func() { e.Close(0) })
	return e
}

func (e *end) send(to *end, kind string) {
	e.Send(&overlay.Envelope{From: overlay.Peer{Addr: e.addr}, To: overlay.Peer{Addr: to.addr}, Kind: kind})
}

func (e *end) expect(t *testing.T, want string) {
	t.Helper()
	select {
	case got := <-e.heard:
		if got != want {
			t.Fatalf("heard %.40q, want %.40q", got, want)
		}
	case <-time.After(time.Minute):
		t.Fatalf("never heard %.40q", want)
	}
}

func TestWhatIsQueuedArrivesInOrderThoughTheSenderCloses(t *testing.T) {
	authority := transporttest.NewAuthority(t)
	a, b := start(t, authority.Admit("chord")), start(t, authority.Admit("chord"))
	for i := range 500 {
		a.send(b, strconv.Itoa(i))
		a.send(a, strconv.Itoa(i))
	}
	a.Close(time.Minute)
	for i := range 500 {
		b.expect(t, strconv.Itoa(i))
		a.expect(t, strconv.Itoa(i))
	}
}

func TestTheDeathOfAPeerIsReported(t *testing.T) {
	authority := transporttest.NewAuthority(t)
	a, b := start(t, authority.Admit("chord")), start(t, authority.Admit("chord"))
	a.send(b, "hello")
	b.expect(t, "hello")
	b.Close(0)
	a.expect(t, "unreachable")
}

func TestOnlyNodesAdmittedToTheSameOverlayAreHeard(t *testing.T) {
	authority := transporttest.NewAuthority(t)
	member := start(t, authority.Admit("chord"))
	for name, config := range map[string]transport.Config{
		"another overlay": authority.Admit("whirl"),
		"another server":  transporttest.NewAuthority(t).Admit("chord"),
	} {
		t.Run(name, func(t *testing.T) {
			stranger := start(t, config)
			member.send(stranger, "hello")
			member.expect(t, "unreachable")

			// This client skips its own check, so the member's must refuse it.
			trusting := config.Identity.TLS().Clone()
			trusting.VerifyConnection = nil
			expectToBeCutOff(t, member, trusting, frame(t, "hello"))
			if len(stranger.heard) > 0 {
				t.Errorf("the stranger heard %q", <-stranger.heard)
			}
		})
	}
	t.Run("no certificate", func(t *testing.T) {
		expectToBeCutOff(t, member, &tls.Config{InsecureSkipVerify: true}, frame(t, "hello"))
	})
}

func TestABadFrameEndsItsConnection(t *testing.T) {
	authority := transporttest.NewAuthority(t)
	a, config := start(t, authority.Admit("chord")), authority.Admit("chord")
	b := start(t, config)
	expectToBeCutOff(t, a, config.Identity.TLS(), binary.BigEndian.AppendUint32(nil, transport.MaxFrame+1))
	expectToBeCutOff(t, a, config.Identity.TLS(), []byte{0, 0, 0, 2, 0xff, 0xff})

	largest := strings.Repeat("x", transport.MaxFrame-100)
	b.send(a, largest+largest)
	b.send(a, largest)
	a.expect(t, largest)
}

func frame(t *testing.T, kind string) []byte {
	t.Helper()
	data, err := (&overlay.Envelope{Kind: kind}).MarshalBinary()
	if err != nil {
		t.Fatal(err)
	}
	return append(binary.BigEndian.AppendUint32(nil, uint32(len(data))), data...)
}

func expectToBeCutOff(t *testing.T, to *end, config *tls.Config, data []byte) {
	t.Helper()
	raw, err := new(net.Dialer).DialContext(t.Context(), "tcp", to.addr)
	if err != nil {
		t.Fatal(err)
	}
	timeout := time.AfterFunc(time.Minute, func() { _ = raw.Close() })
	conn := tls.Client(raw, config)
	_, _ = conn.Write(data) // the refusal may come first
	_, _ = io.Copy(io.Discard, conn)
	if !timeout.Stop() || len(to.heard) > 0 {
		t.Errorf("the connection stayed open, or %d messages were heard", len(to.heard))
	}
	_ = raw.Close()
}

func TestOnlyAPeerWhoseCertificateIsNotRenewedIsExpelled(t *testing.T) {
	authority := transporttest.NewAuthority(t)
	own, renewing, refused := authority.Admit("chord"), authority.Admit("chord"), authority.Admit("chord")
	a, b, c := start(t, own), start(t, renewing), start(t, refused)
	for _, peer := range []*end{b, c} {
		peer.send(a, "hello")
		a.expect(t, "hello")
	}

	authority.Now = func() time.Time { return time.Now().Add(10 * time.Minute) }
	authority.Renew(own.Identity, "chord")
	authority.Renew(renewing.Identity, "chord")
	cutoff, _ := own.Identity.Validity()
	own.Identity.SetCutoff(cutoff)
	a.Expel()
	c.expect(t, "unreachable")
	c.send(a, "again")
	c.expect(t, "unreachable")
	b.send(a, "still here")
	if a.expect(t, "still here"); len(b.heard) > 0 {
		t.Errorf("the peer with a new certificate heard %q", <-b.heard)
	}

	own.Identity.Withdraw()
	a.Expel()
	b.expect(t, "unreachable")
}
