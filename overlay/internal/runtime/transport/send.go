package transport

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"time"

	"github.com/tracecluster/tracecluster/overlay"
)

// An outbox is what waits to go to one address. Transport.mu guards it.
type outbox struct {
	addr   string
	frames [][]byte
	bytes  int
	filled chan struct{}
}

// Send queues an envelope. It never blocks, and it may lose the envelope.
func (t *Transport) Send(e *overlay.Envelope) {
	frame, err := e.MarshalBinary()
	if err == nil && len(frame) > MaxFrame {
		err = fmt.Errorf("it has %d bytes, and the limit is %d", len(frame), MaxFrame)
	}
	if err != nil {
		t.config.Log.Error("a message cannot be sent", "kind", e.Kind, "error", err)
		return
	}

	t.mu.Lock()
	defer t.mu.Unlock()
	if t.outboxes == nil {
		return
	}
	box := t.outboxes[e.To.Addr]
	if box == nil {
		box = &outbox{addr: e.To.Addr, filled: make(chan struct{}, 1)}
		t.outboxes[box.addr] = box
		t.senders.Go(func() { t.run(box) })
	}
	if box.bytes+len(frame) <= maxQueued {
		box.frames, box.bytes = append(box.frames, frame), box.bytes+len(frame)
	}
	select {
	case box.filled <- struct{}{}:
	default:
	}
}

// run serves an outbox for the life of one connection.
func (t *Transport) run(box *outbox) {
	var err error
	if box.addr == t.config.Addr {
		err = t.drain(box, nil, t.deliverToSelf)
	} else {
		err = t.connect(box)
	}
	if err == nil {
		return
	}
	t.config.Log.Debug("a peer is out of reach", "addr", box.addr, "error", err)
	t.mu.Lock()
	delete(t.outboxes, box.addr)
	t.mu.Unlock()
	t.receiver.Unreachable(box.addr)
}

func (t *Transport) deliverToSelf(frames [][]byte) error {
	for _, frame := range frames {
		var e overlay.Envelope
		if err := e.UnmarshalBinary(frame); err != nil {
			return err
		}
		t.receiver.Receive(&e)
	}
	return nil
}

func (t *Transport) connect(box *outbox) error {
	conn, err := t.dial(t.ctx, box.addr, envelopeProtocol)
	if err != nil {
		return err
	}
	defer conn.Close() //nolint:errcheck // what was sent has been waited for

	broken := make(chan error, 1)
	t.readers.Go(func() {
		broken <- awaitSilence(conn)
		_ = conn.Close() // a write may be blocked
	})
	out := bufio.NewWriter(conn)
	err = t.drain(box, broken, func(frames [][]byte) error {
		// The writer keeps its first error for Flush.
		for _, frame := range frames {
			_, _ = out.Write(binary.BigEndian.AppendUint32(out.AvailableBuffer(), uint32(len(frame))))
			_, _ = out.Write(frame)
		}
		return out.Flush()
	})
	if err == nil && conn.CloseWrite() == nil {
		// To close with a heartbeat unread would reset the connection, and
		// could lose the last frames. So the peer closes first.
		t.config.Log.Debug("a connection is over", "addr", box.addr, "cause", <-broken)
	}
	return err
}

// awaitSilence returns once the peer's heartbeats stop.
func awaitSilence(conn net.Conn) error {
	buffer := make([]byte, 1)
	for {
		err := conn.SetReadDeadline(time.Now().Add(peerTimeout))
		if _, readErr := conn.Read(buffer); err != nil || readErr != nil {
			return errors.Join(err, readErr)
		}
	}
}

// drain writes what comes into an outbox. It returns nil once the outbox is out
// of use, because it was idle or the transport is closing.
func (t *Transport) drain(box *outbox, broken <-chan error, write func([][]byte) error) error {
	timer := time.NewTimer(idleTimeout)
	defer timer.Stop()
	for last := false; !last; timer.Reset(idleTimeout) {
		select {
		case err := <-broken:
			return err
		case <-box.filled:
		case <-timer.C:
			last = true
		case <-t.closing:
			last = true
		}
		t.mu.Lock()
		frames := box.frames
		box.frames, box.bytes = nil, 0
		if last {
			delete(t.outboxes, box.addr)
		}
		t.mu.Unlock()
		if err := write(frames); err != nil && !last {
			return err
		}
	}
	return nil
}
