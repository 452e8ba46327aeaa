package web

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/tracecluster/tracecluster/internal/problem"
	"github.com/tracecluster/tracecluster/overlay/node"
)

const (
	// An inbox keeps its newest messages, up to so many and so many bytes.
	inboxMessages = 4096
	inboxBytes    = 16 << 20
	// pageMessages is the most that one answer has.
	pageMessages = 100
	maxWait      = time.Minute
)

// An inbox keeps the messages that a node has received, for programs to poll.
// Reading takes nothing out, so a reader that fails loses nothing, and several
// can read the same messages.
type inbox struct {
	mu       sync.Mutex
	messages []message
	bytes    int
	// dropped is the number of the last message to be pushed out.
	dropped uint64
	arrival chan struct{} // closed by the next message; nil if nobody waits
}

type message struct {
	topic string
	// Seq counts the inbox's messages from 1, whatever their topic.
	Seq  uint64 `json:"seq"`
	From Peer   `json:"from"`
	Body []byte `json:"body"`
}

type page struct {
	Messages []message `json:"messages"`
	// Next is what to give as after in the next request.
	Next uint64 `json:"next"`
	// Missed means that messages after the one asked for are gone, on some topic.
	Missed bool `json:"missed"`
}

func (b *inbox) last() uint64 { return b.dropped + uint64(len(b.messages)) }

func (b *inbox) add(m node.Message) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.messages = append(b.messages, message{m.To, b.last() + 1, peerOf(m.From), append([]byte{}, m.Body...)})
	b.bytes += len(m.To) + len(m.Body)
	for len(b.messages) > inboxMessages || b.bytes > inboxBytes {
		b.bytes -= len(b.messages[0].topic) + len(b.messages[0].Body)
		b.messages[0], b.messages = message{}, b.messages[1:]
		b.dropped++
	}
	if b.arrival != nil {
		close(b.arrival)
		b.arrival = nil
	}
}

// read returns a page, and a channel that is closed when there may be more.
func (b *inbox) read(topic string, after uint64) (page, <-chan struct{}) {
	b.mu.Lock()
	defer b.mu.Unlock()
	p := page{Messages: []message{}, Missed: after < b.dropped || after > b.last()}
	if p.Next = after; p.Missed {
		// A number that is yet to come is from before the node was restarted.
		p.Next = b.dropped
	}
	for _, m := range b.messages[p.Next-b.dropped:] {
		if len(p.Messages) == pageMessages {
			break
		}
		if p.Next = m.Seq; m.topic == topic {
			p.Messages = append(p.Messages, m)
		}
	}
	if b.arrival == nil {
		b.arrival = make(chan struct{})
	}
	return p, b.arrival
}

// poll answers with the messages for the name in the path. If there are none, it
// waits for as long as the request allows.
func (b *inbox) poll(n *node.Node, w http.ResponseWriter, r *http.Request) error {
	topic, err := nameIn(r)
	if err != nil {
		return err
	}
	after, err := strconv.ParseUint(cmp.Or(r.URL.Query().Get("after"), "0"), 10, 64)
	if err != nil {
		return problem.BadRequest("after is the next of an earlier answer, not %.40q", r.URL.Query().Get("after"))
	}
	wait, err := time.ParseDuration(cmp.Or(r.URL.Query().Get("wait"), "0s"))
	if err != nil || wait < 0 || wait > maxWait {
		return problem.BadRequest("wait is a time from 0s to %.0fs, not %.40q", maxWait.Seconds(), r.URL.Query().Get("wait"))
	}
	if err := n.Flush(r.Context()); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(r.Context(), wait)
	defer cancel()
	for {
		p, arrival := b.read(topic, after)
		if len(p.Messages) > 0 || p.Missed || ctx.Err() != nil {
			return writeJSON(w, p)
		}
		after = p.Next
		select {
		case <-arrival:
		case <-ctx.Done():
		}
	}
}
