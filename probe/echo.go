package probe

import (
	"context"
	"net/netip"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

// An echoSeries sends the requests of one ping, and matches the replies to them.
// One goroutine may send while any number await.
type echoSeries struct {
	socket   *wire.Socket
	target   netip.Addr
	timeout  time.Duration
	receiver sync.WaitGroup

	mu      sync.Mutex
	pending map[uint16]*echo // by sequence number
}

// An echo is a request that has been sent.
type echo struct {
	wire.Timing
	seq     uint16
	outcome chan echoReply // gets at most one
}

// An echoReply is zero for a request that was lost.
type echoReply struct {
	rtt measure.RTT
	ttl int
}

// startEchoes takes over socket.
func startEchoes(socket *wire.Socket, target netip.Addr, timeout time.Duration) *echoSeries {
	s := &echoSeries{socket: socket, target: target, timeout: timeout, pending: map[uint16]*echo{}}
	s.receiver.Go(func() {
		for events, err := socket.Receive(); err == nil; events, err = socket.Receive() {
			now := time.Now()
			for _, event := range events {
				s.observe(event, now)
			}
		}
	})
	return s
}

// close may be called more than once.
func (s *echoSeries) close() {
	_ = s.socket.Close() // it holds nothing that could be lost
	s.receiver.Wait()
}

func (s *echoSeries) send(seq uint16) (*echo, error) {
	request := &echo{seq: seq, outcome: make(chan echoReply, 1)}
	s.mu.Lock()
	s.pending[seq], request.Sent = request, time.Now()
	s.mu.Unlock()
	return request, s.socket.Send(wire.Request{Target: s.target, Seq: seq, TTL: wire.DefaultTTL})
}

// observe takes in an event. A request is answered only once, and an ICMP error
// means that it is lost.
func (s *echoSeries) observe(event wire.Event, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	request := s.pending[event.Seq]
	switch {
	case request == nil || event.Target != s.target:
		return
	case event.Type == wire.Departure:
		request.Departed = event.Stamp
		return
	}
	delete(s.pending, event.Seq)
	var reply echoReply
	if rtt := request.RTT(event.Stamp, now); event.Type == wire.EchoReply && rtt <= s.timeout {
		reply = echoReply{measure.RTTOf(rtt), event.TTL}
	}
	request.outcome <- reply
}

// await fails only if ctx ends first.
func (s *echoSeries) await(ctx context.Context, request *echo) (echoReply, error) {
	select {
	case reply := <-request.outcome:
		return reply, nil
	case <-ctx.Done():
		return echoReply{}, ctx.Err()
	case <-time.After(s.timeout):
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.pending, request.seq)
		return echoReply{}, nil
	}
}
