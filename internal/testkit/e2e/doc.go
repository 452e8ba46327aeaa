// Package e2e holds the tests that run the real binaries together. Those with
// the build tag release compare them with the binaries of each release.
package e2e
