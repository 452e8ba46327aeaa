package transport

import (
	"bufio"
	"context"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"golang.org/x/time/rate"

	"github.com/tracecluster/tracecluster/overlay"
)

func (t *Transport) accept() {
	// Anyone can connect, so not every failure may cost a line in the log.
	logLimit := rate.Sometimes{First: 5, Interval: time.Minute}
	for {
		conn, err := t.config.Listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			logLimit.Do(func() { t.config.Log.Warn("cannot accept a connection", "error", err) })
			time.Sleep(100 * time.Millisecond) // such as for want of file descriptors
			continue
		}
		t.readers.Go(func() {
			if err := t.serve(conn); err != nil && t.ctx.Err() == nil {
				logLimit.Do(func() { t.config.Log.Warn("turned a connection away", "from", conn.RemoteAddr(), "error", err) })
			}
		})
	}
}

// serve returns an error only if the peer is not admitted or breaks a rule.
func (t *Transport) serve(raw net.Conn) error {
	handshake, cancel := context.WithTimeout(t.ctx, peerTimeout)
	defer cancel()
	conn, err := t.admit(handshake, tls.Server(raw, t.config.Identity.tls(envelopeProtocol, streamProtocol)), "")
	if err != nil {
		return err
	}
	if conn.ConnectionState().NegotiatedProtocol == streamProtocol {
		t.offerStream(conn)
		return nil
	}
	defer conn.Close() //nolint:errcheck // nothing is left to send

	over := make(chan struct{})
	defer close(over)
	t.readers.Go(func() { sendHeartbeats(conn, over) })
	in := bufio.NewReader(conn)
	for conn.SetReadDeadline(time.Now().Add(2*idleTimeout)) == nil {
		frame, err := readFrame(in)
		if errors.Is(err, errTooLarge) {
			return err
		}
		if err != nil {
			break
		}
		var e overlay.Envelope
		if err := e.UnmarshalBinary(frame); err != nil {
			return err
		}
		conn.listensAt(e.From.Addr)
		t.receiver.Receive(&e)
	}
	return nil
}

func sendHeartbeats(conn net.Conn, over <-chan struct{}) {
	ticker := time.NewTicker(heartbeat)
	defer ticker.Stop()
	for {
		select {
		case <-over:
			return
		case <-ticker.C:
			_, _ = conn.Write([]byte{0}) // the reader will find the connection broken
		}
	}
}

var errTooLarge = fmt.Errorf("a frame is longer than %d bytes", MaxFrame)

func readFrame(in io.Reader) ([]byte, error) {
	var length uint32
	if err := binary.Read(in, binary.BigEndian, &length); err != nil {
		return nil, err
	}
	if length > MaxFrame {
		return nil, errTooLarge
	}
	frame := make([]byte, length)
	_, err := io.ReadFull(in, frame)
	return frame, err
}
