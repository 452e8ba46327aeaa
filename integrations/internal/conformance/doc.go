// Package conformance has the tests that hold the chart, the controller and the exports
// against Helm and against the types of Kubernetes, Kueue, Volcano and Envoy.
package conformance
