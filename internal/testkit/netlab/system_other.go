//go:build !linux

package netlab

import "errors"

// These let tests compile on other systems, where [New] skips them.

func (*port) awaitReady() error { return errors.ErrUnsupported }

func addMarkRules(int) error { return errors.ErrUnsupported }

func (l *Lab) relay(*Link) { l.must(errors.ErrUnsupported, "delaying a link") }
