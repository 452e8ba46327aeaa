package wire

import (
	"errors"
	"net/netip"
	"strings"
	"testing"
)

func prefixes(list string) (all []netip.Prefix) {
	for text := range strings.SplitSeq(list, ",") {
		all = append(all, netip.MustParsePrefix(strings.TrimSpace(text)))
	}
	return all
}

func TestDenyOverridesAllowHoweverATargetIsSpelled(t *testing.T) {
	limits := Limits{Allow: prefixes("192.0.2.7/24, 2001:db8::/32, 224.0.0.0/4"), Deny: prefixes("192.0.2.9/32,::ffff:192.0.2.128/121,2001:db8:1::/48")}
	for text, allowed := range map[string]bool{
		"192.0.2.1": true, "::ffff:192.0.2.1": true, "2001:db8::1": true,
		"192.0.2.9": false, "::ffff:192.0.2.9": false, "192.0.2.200": false, "2001:db8:1::1%lo": false,
		"198.51.100.1": false, "224.0.0.1": false,
	} {
		if err := limits.Check(netip.MustParseAddr(text)); (err == nil) != allowed || err != nil && !errors.Is(err, ErrRefused) {
			t.Errorf("%s: got %v, want allowed to be %v", text, err, allowed)
		}
	}
}
