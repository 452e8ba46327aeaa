package load

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"math"
	"net"
	"net/http"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
)

// These are HTTP/2's initial values.
const initialWindow, frameBytes, headerTableBytes = 65535, 16384, 4096

// A multiplexer sends requests over one HTTP/2 connection, and holds their bodies in memory. Package
// http's client takes more processor time for a poll than the server does, and would starve one on the same machine.
type multiplexer struct {
	tls *tls.Config

	mu   sync.Mutex
	conn *connection
}

// A connection's fields are guarded by its multiplexer's lock.
type connection struct {
	net.Conn
	out     *bufio.Writer
	frames  *http2.Framer
	block   bytes.Buffer
	encoder *hpack.Encoder

	streams map[uint32]*stream
	nextID  uint32
	// window is the room that the server has left, and streamWindow what each stream starts with.
	window, streamWindow int
	received             uint32 // since the last update of our own window
}

type stream struct {
	unsent   []byte
	sent     int // less what the server has added to its window
	response http.Response
	body     bytes.Buffer
	done     chan error
}

func (m *multiplexer) RoundTrip(r *http.Request) (_ *http.Response, err error) {
	s := &stream{response: http.Response{Request: r, Header: http.Header{}}, done: make(chan error, 1)}
	if r.Body != nil {
		s.unsent, err = io.ReadAll(r.Body)
		if err := errors.Join(err, r.Body.Close()); err != nil {
			return nil, err
		}
	}
	c, id, err := m.open(r, s)
	if err != nil {
		return nil, err
	}
	select {
	case err = <-s.done:
	case <-r.Context().Done():
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(c.streams, id)
		return nil, errors.Join(context.Cause(r.Context()), c.frames.WriteRSTStream(id, http2.ErrCodeCancel), c.out.Flush())
	}
	if err != nil {
		return nil, err
	}
	s.response.Body = io.NopCloser(&s.body)
	return &s.response, nil
}

func (m *multiplexer) open(r *http.Request, s *stream) (c *connection, id uint32, err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.conn == nil {
		if m.conn, err = m.dial(r.Context(), net.JoinHostPort(r.URL.Hostname(), cmp.Or(r.URL.Port(), "443"))); err != nil {
			return nil, 0, err
		}
		go m.read(m.conn)
	}
	c, id = m.conn, m.conn.nextID
	c.streams[id], c.nextID = s, id+2
	c.block.Reset()
	add := func(name, value string) { _ = c.encoder.WriteField(hpack.HeaderField{Name: name, Value: value}) } // to memory
	add(":method", r.Method)
	add(":scheme", "https")
	add(":authority", r.URL.Host)
	add(":path", r.URL.RequestURI())
	add("content-length", strconv.Itoa(len(s.unsent)))
	for name := range r.Header {
		add(strings.ToLower(name), r.Header.Get(name))
	}
	err = c.frames.WriteHeaders(http2.HeadersFrameParam{StreamID: id, BlockFragment: c.block.Bytes(), EndHeaders: true, EndStream: len(s.unsent) == 0})
	return c, id, errors.Join(err, c.send(id, s), c.out.Flush())
}

func (m *multiplexer) dial(ctx context.Context, addr string) (*connection, error) {
	config := cmp.Or(m.tls.Clone(), &tls.Config{})
	config.NextProtos = []string{http2.NextProtoTLS}
	conn, err := (&tls.Dialer{Config: config}).DialContext(ctx, "tcp", addr)
	if err != nil {
		return nil, fmt.Errorf("connecting with HTTP/2: %w", err)
	}
	c := &connection{Conn: conn, out: bufio.NewWriter(conn), streams: map[uint32]*stream{}, nextID: 1, window: initialWindow, streamWindow: initialWindow}
	c.frames, c.encoder = http2.NewFramer(c.out, conn), hpack.NewEncoder(&c.block)
	c.frames.ReadMetaHeaders = hpack.NewDecoder(headerTableBytes, nil)
	_, err = c.out.WriteString(http2.ClientPreface)
	return c, errors.Join(err, c.frames.WriteSettings(http2.Setting{ID: http2.SettingInitialWindowSize, Val: math.MaxInt32}))
}

// send writes as much of a body as the server has room for.
func (c *connection) send(id uint32, s *stream) (err error) {
	for err == nil {
		n := min(len(s.unsent), frameBytes, c.window, c.streamWindow-s.sent)
		if n <= 0 {
			break
		}
		err = c.frames.WriteData(id, n == len(s.unsent), s.unsent[:n])
		s.unsent, s.sent, c.window = s.unsent[n:], s.sent+n, c.window-n
	}
	return err
}

// read ends with the connection, and then fails its streams. The next request dials again.
func (m *multiplexer) read(c *connection) {
	for {
		frame, err := c.frames.ReadFrame()
		m.mu.Lock()
		if err == nil {
			err = errors.Join(c.take(frame), c.out.Flush())
		}
		if err != nil {
			for id := range c.streams {
				c.end(id, err)
			}
			m.conn = nil
			m.mu.Unlock()
			_ = c.Close() // it has failed already
			return
		}
		m.mu.Unlock()
	}
}

func (c *connection) take(frame http2.Frame) (err error) {
	id := frame.Header().StreamID
	s := cmp.Or(c.streams[id], &stream{response: http.Response{Header: http.Header{}}})
	switch f := frame.(type) {
	case *http2.MetaHeadersFrame:
		s.response.Status = f.PseudoValue("status")
		s.response.StatusCode, err = strconv.Atoi(s.response.Status)
		for _, field := range f.RegularFields() {
			s.response.Header.Add(field.Name, field.Value)
		}
		if f.StreamEnded() {
			c.end(id, nil)
		}
	case *http2.DataFrame:
		if s.body.Write(f.Data()); f.StreamEnded() {
			c.end(id, nil)
		}
		if c.received += f.Length; c.received > initialWindow/2 {
			err, c.received = c.frames.WriteWindowUpdate(0, c.received), 0
		}
	case *http2.RSTStreamFrame:
		c.end(id, http2.StreamError{StreamID: id, Code: f.ErrCode})
	case *http2.WindowUpdateFrame:
		if id == 0 {
			c.window += int(f.Increment)
		}
		s.sent -= int(f.Increment)
		err = c.resume()
	case *http2.SettingsFrame:
		if size, is := f.Value(http2.SettingInitialWindowSize); is {
			c.streamWindow = int(size)
		}
		if !f.IsAck() {
			err = errors.Join(c.frames.WriteSettingsAck(), c.resume())
		}
	case *http2.PingFrame:
		err = c.frames.WritePing(true, f.Data)
	case *http2.GoAwayFrame:
		err = fmt.Errorf("the server has closed the connection: %v", f.ErrCode)
	}
	return err
}

func (c *connection) resume() (err error) {
	for id, s := range c.streams {
		err = cmp.Or(err, c.send(id, s))
	}
	return err
}

func (c *connection) end(id uint32, err error) {
	if s := c.streams[id]; s != nil {
		delete(c.streams, id)
		s.done <- err
	}
}
