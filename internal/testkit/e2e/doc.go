// Package e2e holds the tests that run the real binaries together.
package e2e
