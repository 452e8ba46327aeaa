package overlay

import (
	"cmp"
	"slices"
	"time"
)

// A question awaits its answer. Its done gets nil if there is none in time.
type question struct {
	serial   uint64
	addr     string
	deadline time.Time
	done     func(*Envelope)
}

// await opens a question, and returns the serial number that its answer bears.
func (n *Node) await(addr string, limit time.Duration, done func(*Envelope)) uint64 {
	n.serial++
	deadline := n.Now().Add(limit)
	n.questions = append(n.questions, question{n.serial, addr, deadline, done})
	n.wakeBy(deadline)
	return n.serial
}

// settle closes a question, unless it is closed already.
func (n *Node) settle(serial uint64, answer *Envelope) {
	i, open := slices.BinarySearchFunc(n.questions, serial, func(q question, serial uint64) int { return cmp.Compare(q.serial, serial) })
	if open && !n.stopped {
		done := n.questions[i].done
		n.questions = slices.Delete(n.questions, i, i+1)
		done(answer)
	}
}

// wakeBy sees to it that expire runs by a deadline. Nearly every question is
// answered in time, so they share a timer.
func (n *Node) wakeBy(deadline time.Time) {
	if n.timerAt.IsZero() || deadline.Before(n.timerAt) {
		n.timerAt = deadline
		n.After(deadline.Sub(n.Now()), func() {
			if n.timerAt.Equal(deadline) {
				n.expire()
			}
		})
	}
}

func (n *Node) expire() {
	now := n.Now()
	n.timerAt = time.Time{}
	n.abandon(func(q question) bool { return !q.deadline.After(now) })
	if len(n.questions) > 0 {
		n.wakeBy(slices.MinFunc(n.questions, func(a, b question) int { return a.deadline.Compare(b.deadline) }).deadline)
	}
}

// Unreachable is how the [Env] says that an address refuses connections, so
// that the questions sent there need not wait for their time to run out.
func (n *Node) Unreachable(addr string) {
	n.abandon(func(q question) bool { return q.addr == addr })
}

func (n *Node) abandon(matches func(question) bool) {
	var serials []uint64
	for _, q := range n.questions {
		if matches(q) {
			serials = append(serials, q.serial)
		}
	}
	for _, serial := range serials {
		n.settle(serial, nil)
	}
}
