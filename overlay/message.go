package overlay

import (
	"errors"
	"time"
)

// ErrNoAnswer means that a peer is dead, or slow, or out of reach.
var ErrNoAnswer = errors.New("the peer did not answer")

// A Message is a kind of one-way message that carries an M. Its value is its
// name on the wire:
//
//	const goodbye overlay.Message[farewell] = "ring.goodbye"
//
// Only the exported fields of M travel. A simulator hands over the value
// itself, so neither side may change what it refers to once it is sent.
type Message[M any] string

// Send sends a message, which may be lost.
func (kind Message[M]) Send(n *Node, to Peer, message M) {
	n.send(&Envelope{To: to, Kind: string(kind), body: message})
}

// Handle has the node pass such messages to handle.
func (kind Message[M]) Handle(n *Node, handle func(from Peer, message M)) {
	n.handlers[string(kind)] = func(e *Envelope) {
		if message, ok := open[M](e); ok {
			handle(e.From, message)
		}
	}
}

// A Call is a kind of question Q that gets an answer A. The rules for a
// [Message] hold for both.
type Call[Q, A any] string

// Ask sends a question. Later, done gets the answer or [ErrNoAnswer].
func (kind Call[Q, A]) Ask(n *Node, to Peer, question Q, done func(A, error)) {
	kind.AskWithin(n, n.Timing().Timeout, to, question, done)
}

// AskWithin is Ask for a question that takes more or less time than most.
func (kind Call[Q, A]) AskWithin(n *Node, limit time.Duration, to Peer, question Q, done func(A, error)) {
	serial := n.await(to.Addr, limit, func(e *Envelope) {
		if answer, ok := open[A](e); ok {
			done(answer, nil)
		} else {
			done(answer, ErrNoAnswer)
		}
	})
	n.send(&Envelope{To: to, Kind: string(kind), serial: serial, body: question})
}

// Serve has the node answer such questions with what serve returns.
func (kind Call[Q, A]) Serve(n *Node, serve func(from Peer, question Q) A) {
	kind.ServeLater(n, func(from Peer, question Q, answer func(A)) { answer(serve(from, question)) })
}

// ServeLater is Serve for an answer that has to wait for something.
func (kind Call[Q, A]) ServeLater(n *Node, serve func(from Peer, question Q, answer func(A))) {
	n.handlers[string(kind)] = func(e *Envelope) {
		if question, ok := open[Q](e); ok {
			serve(e.From, question, func(answer A) {
				n.send(&Envelope{To: e.From, Kind: kindAnswer, serial: e.serial, body: answer})
			})
		}
	}
}

const ping Call[struct{}, struct{}] = "ping"

// Ping measures the RTT to a peer, and learns its ID if that was zero.
func (n *Node) Ping(to Peer, done func(Link, error)) {
	sent := n.Now()
	serial := n.await(to.Addr, n.Timing().Timeout, func(e *Envelope) {
		if e == nil {
			done(Link{}, ErrNoAnswer)
			return
		}
		done(Link{Peer: e.From, RTT: n.Now().Sub(sent)}, nil)
	})
	n.send(&Envelope{To: to, Kind: string(ping), serial: serial, body: struct{}{}})
}

// The kinds of envelope that settle a question.
const (
	kindAnswer  = "answer"
	kindRefusal = "refusal" // it reached the wrong node, or one that has no handler
)

func (n *Node) send(e *Envelope) {
	if !n.stopped {
		e.From = n.self
		n.env.Send(e)
	}
}

// Receive is how the [Env] hands the node an envelope.
func (n *Node) Receive(e *Envelope) {
	if n.stopped {
		return
	}
	mine := e.To.ID == n.self.ID || e.To.ID == 0
	switch e.Kind {
	case kindAnswer, kindRefusal:
		if mine && e.Kind == kindAnswer {
			n.settle(e.serial, e)
		} else if mine {
			n.settle(e.serial, nil)
		}
	default:
		if handle := n.handlers[e.Kind]; mine && handle != nil && !n.absent {
			handle(e)
		} else if e.serial != 0 {
			n.send(&Envelope{To: e.From, Kind: kindRefusal, serial: e.serial})
		}
	}
}
