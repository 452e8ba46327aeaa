package wire

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
)

// ErrRefused marks the error for a target that may not be probed.
var ErrRefused = errors.New("refused")

// CheckTarget returns an [ErrRefused] if target cannot be one host somewhere
// on a routed network.
func CheckTarget(target netip.Addr) error {
	var what string
	switch target = target.Unmap().WithZone(""); {
	case !target.IsValid():
		return fmt.Errorf("%w: there is no target", ErrRefused)
	case target.IsUnspecified():
		what = "the unspecified"
	case target.IsMulticast():
		what = "a multicast"
	case target.IsLinkLocalUnicast():
		what = "a link-local"
	case isBroadcast(target):
		what = "a broadcast"
	default:
		return nil
	}
	return fmt.Errorf("%w: %s is %s address", ErrRefused, target, what)
}

// isBroadcast knows the limited broadcast address and those of this host's subnets.
func isBroadcast(target netip.Addr) bool {
	if !target.Is4() {
		return false
	}
	bits := binary.BigEndian.Uint32(target.AsSlice())
	if bits == 0xffffffff {
		return true
	}
	if bits&3 != 3 {
		return false // and the interfaces, of which there may be thousands, need no listing
	}
	// Should this fail, the kernel still refuses: no socket here may broadcast.
	addrs, _ := net.InterfaceAddrs()
	for _, addr := range addrs {
		subnet, err := netip.ParsePrefix(addr.String())
		if err == nil && subnet.Contains(target) && subnet.Bits() < 31 && ^bits<<subnet.Bits() == 0 {
			return true
		}
	}
	return false
}
