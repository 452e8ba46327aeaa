package api

import (
	"net/http"
	"sync"
	"time"
)

// An HTTP/2 connection that has been silent for pingAfter is pinged, and closed if
// there is no answer in pingTimeout. Shorter times cost packets while a poll waits,
// and end connections on a slow line.
const pingAfter, pingTimeout = 10 * time.Second, 5 * time.Second

// standardTransport is what a program has until it replaces [http.DefaultTransport].
var standardTransport, _ = http.DefaultTransport.(*http.Transport)

// NewTransport returns a transport like [http.DefaultTransport] that leaves a dead
// HTTP/2 connection within 15 seconds, as when a load balancer has dropped it in
// silence. Begin with it if you need a transport of your own, as for TLS settings.
func NewTransport() *http.Transport {
	transport := &http.Transport{Proxy: http.ProxyFromEnvironment, ForceAttemptHTTP2: true}
	if standardTransport != nil {
		transport = standardTransport.Clone()
	}
	transport.HTTP2 = &http.HTTP2Config{SendPingTimeout: pingAfter, PingTimeout: pingTimeout}
	return transport
}

var sharedTransport = sync.OnceValue(NewTransport)

// withTransport gives a client our transport, unless the program has chosen one.
func withTransport(client *http.Client) *http.Client {
	if client.Transport != nil || http.DefaultTransport != http.RoundTripper(standardTransport) {
		return client
	}
	changed := *client
	changed.Transport = sharedTransport()
	return &changed
}
