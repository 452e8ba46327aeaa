//go:build linux || darwin

package budget

import (
	"net"

	"golang.org/x/sys/unix"
)

// limitUnsent does its best: without the option, the connection only costs more.
func limitUnsent(conn *net.TCPConn) {
	if raw, err := conn.SyscallConn(); err == nil {
		_ = raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_TCP, unix.TCP_NOTSENT_LOWAT, maxUnsent) })
	}
}
