package watch

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/internal/wire"
	"github.com/tracecluster/tracecluster/measure"
)

// An echo counts as lost after echoTimeout. A router's answer is given up sooner, since a trace waits for each.
const echoTimeout, hopTimeout = 2 * time.Second, time.Second

// Sockets are the [Network] of a real host. A flow lasts as long as its socket,
// which is opened when it is first needed.
type Sockets struct {
	// Limits must have a Pace, which the agent's other probes share.
	Limits wire.Limits

	receivers sync.WaitGroup
	mu        sync.Mutex
	closed    bool
	sockets   [len(wire.Families)]*wire.Socket
	seq       uint16
	pending   map[uint16]*request
}

type request struct {
	wire.Timing
	target netip.Addr
	reply  chan Reply // gets at most one
}

// Echo implements [Network].
func (s *Sockets) Echo(ctx context.Context, target netip.Addr, ttl int) (Reply, error) {
	target = measure.Canonical(target)
	if err := s.Limits.Check(target); err != nil {
		return Reply{}, err
	}
	if err := s.Limits.Pace(ctx); err != nil {
		return Reply{}, err
	}
	sent := &request{target: target, reply: make(chan Reply, 1)}
	socket, seq, err := s.begin(sent)
	if err != nil {
		return Reply{}, err
	}
	defer s.end(seq)
	if err := socket.Send(wire.Request{Target: target, Seq: seq, TTL: ttl}); err != nil {
		return Reply{}, err
	}
	timeout := hopTimeout
	if ttl == wire.DefaultTTL {
		timeout = echoTimeout
	}
	select {
	case reply := <-sent.reply:
		return reply, nil
	case <-time.After(timeout):
		return Reply{}, nil
	case <-ctx.Done():
		return Reply{}, ctx.Err()
	}
}

func (s *Sockets) begin(r *request) (socket *wire.Socket, seq uint16, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	family := wire.FamilyOf(r.target)
	if s.closed {
		return nil, 0, net.ErrClosed
	}
	if socket = s.sockets[family]; socket == nil {
		if socket, err = wire.OpenICMP(family, s.Limits.Interface); err != nil {
			return nil, 0, err
		}
		s.sockets[family] = socket
		s.receivers.Go(func() { s.receive(socket) })
	}
	if s.pending == nil {
		s.pending = map[uint16]*request{}
	}
	s.seq++
	s.pending[s.seq], r.Sent = r, time.Now()
	return socket, s.seq, nil
}

func (s *Sockets) end(seq uint16) {
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.pending, seq)
}

func (s *Sockets) receive(socket *wire.Socket) {
	for events, err := socket.Receive(); err == nil; events, err = socket.Receive() {
		now := time.Now()
		for _, event := range events {
			s.observe(event, now)
		}
	}
}

func (s *Sockets) observe(event wire.Event, now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	r := s.pending[event.Seq]
	if r == nil || r.target != event.Target {
		return
	}
	var reply Reply
	switch event.Type {
	case wire.Departure:
		r.Departed = event.Stamp
		return
	case wire.EchoReply, wire.TimeExceeded:
		rtt := min(r.RTT(event.Stamp, now), echoTimeout).Round(time.Microsecond)
		reply = Reply{From: event.From, Reached: event.Type == wire.EchoReply, RTT: measure.RTTOf(rtt), TTL: event.TTL}
	default:
	}
	delete(s.pending, event.Seq)
	r.reply <- reply
}

// Close closes the sockets.
func (s *Sockets) Close() (err error) {
	s.mu.Lock()
	s.closed = true
	sockets := s.sockets
	s.mu.Unlock()
	for _, socket := range sockets {
		if socket != nil {
			err = errors.Join(err, socket.Close())
		}
	}
	s.receivers.Wait()
	return err
}
