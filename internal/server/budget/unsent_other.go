//go:build !linux && !darwin

package budget

import "net"

// limitUnsent has only the whole buffer to limit, which slows a long path.
func limitUnsent(conn *net.TCPConn) { _ = conn.SetWriteBuffer(4 * maxUnsent) }
