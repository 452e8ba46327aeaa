package netlab

import (
	"errors"
	"fmt"
	"os"
	"sync"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"github.com/tracecluster/tracecluster/internal/testkit/testenv"
)

// awaitReady runs inside the port's node. The kernel finishes starting an
// interface, and its IPv6 address, in the background, and drops packets meanwhile.
func (p *port) awaitReady() error {
	for deadline := time.Now().Add(30 * time.Second); time.Now().Before(deadline); time.Sleep(time.Millisecond) {
		device, err := netlink.LinkByIndex(p.index)
		if err != nil {
			return err
		}
		if p.bridge != nil && device.Attrs().RawFlags&unix.IFF_RUNNING != 0 {
			if device, err = netlink.LinkByIndex(p.bridge.Attrs().Index); err != nil {
				return err
			}
		}
		routes, err := netlink.RouteGet(p.ip(IPv6))
		if err == nil && routes[0].Type == unix.RTN_LOCAL && device.Attrs().RawFlags&unix.IFF_RUNNING != 0 {
			return nil
		}
	}
	return errors.New("the interface did not come up")
}

// addMarkRules runs inside a node, and has packets with each mark from 1 up look
// first in the routing table of the same number.
func addMarkRules(marks int) error {
	for mark := 1; mark <= marks; mark++ {
		for _, family := range []int{unix.AF_INET, unix.AF_INET6} {
			rule := netlink.NewRule()
			rule.Family, rule.Mark, rule.Table = family, uint32(mark), mark
			if err := netlink.RuleAdd(rule); err != nil {
				return err
			}
		}
	}
	return nil
}

// relay gives each end of link a TAP device, and carries frames between the
// two after the link's delay. Unlike netem, this works on every kernel.
func (l *Lab) relay(link *Link) {
	l.tb.Helper()
	var relays sync.WaitGroup
	l.tb.Cleanup(relays.Wait)
	var taps [2]*os.File
	for i, end := range link.ends {
		err := end.node.Do(func() (err error) {
			taps[i], err = openTAP(link.Interface())
			return err
		})
		if err != nil {
			testenv.Unavailable(l.tb, fmt.Sprintf("a link with delay needs TAP devices: %v", err))
		}
		l.tb.Cleanup(func() { l.must(taps[i].Close(), "closing a TAP device") })
	}
	for i := range taps {
		timer, err := unix.TimerfdCreate(unix.CLOCK_MONOTONIC, unix.TFD_NONBLOCK|unix.TFD_CLOEXEC)
		l.must(err, "making a timer")
		frames := make(chan frame, 4096)
		relays.Go(func() { receive(taps[i], link.delay, frames) })
		relays.Go(func() {
			if err := deliver(frames, timer, taps[1-i]); err != nil {
				l.tb.Errorf("netlab: delaying %s: %v", link.Interface(), err)
			}
		})
	}
}

func openTAP(name string) (*os.File, error) {
	request, err := unix.NewIfreq(name)
	if err != nil {
		return nil, err
	}
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI)
	fd, err := unix.Open("/dev/net/tun", unix.O_RDWR|unix.O_NONBLOCK|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	if err := unix.IoctlIfreq(fd, unix.TUNSETIFF, request); err != nil {
		return nil, errors.Join(err, unix.Close(fd))
	}
	return os.NewFile(uintptr(fd), name), nil
}

type frame struct {
	bytes []byte
	due   time.Time
}

// receive queues the frames that leave by tap, until it is closed.
func receive(tap *os.File, delay time.Duration, frames chan<- frame) {
	defer close(frames)
	buffer := make([]byte, 2048)
	for {
		n, err := tap.Read(buffer)
		if err != nil {
			return
		}
		select {
		case frames <- frame{bytes: append([]byte(nil), buffer[:n]...), due: time.Now().Add(delay)}:
		default: // a full queue drops, as a real link does
		}
	}
}

// deliver writes each frame to tap when it is due. It waits on a timerfd, which
// it closes, because Go's own timers may be a whole millisecond late.
func deliver(frames <-chan frame, timerfd int, tap *os.File) (err error) {
	timer := os.NewFile(uintptr(timerfd), "timerfd")
	defer func() { err = errors.Join(err, timer.Close()) }()
	for frame := range frames {
		if wait := time.Until(frame.due); wait > 0 {
			when := &unix.ItimerSpec{Value: unix.NsecToTimespec(wait.Nanoseconds())}
			if err := unix.TimerfdSettime(timerfd, 0, when, nil); err != nil {
				return err
			}
			if _, err := timer.Read(make([]byte, 8)); err != nil {
				return err
			}
		}
		_, _ = tap.Write(frame.bytes) // fails only while the far end is down
	}
	return nil
}
