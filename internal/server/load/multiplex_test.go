package load

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"golang.org/x/sync/errgroup"
)

func TestTheMultiplexerKeepsToWindowsCancelsAndDialsAgain(t *testing.T) {
	waiting, cancelled := make(chan struct{}), make(chan struct{})
	server := httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if body, _ := io.ReadAll(r.Body); string(body) != "wait" {
			_, _ = w.Write(body)
			return
		}
		waiting <- struct{}{}
		<-r.Context().Done()
		cancelled <- struct{}{}
	}))
	server.EnableHTTP2 = true
	server.Config.HTTP2 = &http.HTTP2Config{MaxReceiveBufferPerStream: 1 << 16, MaxReceiveBufferPerConnection: 1 << 17}
	server.StartTLS()
	defer server.Close()
	client := &http.Client{Transport: &multiplexer{tls: server.Client().Transport.(*http.Transport).TLSClientConfig}}
	echo := func(ctx context.Context, text string) error {
		request, err := http.NewRequestWithContext(ctx, http.MethodPost, server.URL, strings.NewReader(text))
		if err != nil {
			return err
		}
		response, err := client.Do(request)
		if err != nil {
			return err
		}
		got, err := io.ReadAll(response.Body)
		if string(got) != text || response.StatusCode != http.StatusOK {
			err = fmt.Errorf("got %d bytes for %d, with status %d", len(got), len(text), response.StatusCode)
		}
		return errors.Join(err, response.Body.Close())
	}

	ctx, cancel := context.WithCancel(t.Context())
	go func() { <-waiting; cancel() }()
	if err := echo(ctx, "wait"); !errors.Is(err, context.Canceled) {
		t.Errorf("a cancelled request: %v", err)
	}
	<-cancelled
	go func() { <-waiting; server.CloseClientConnections() }()
	if err := echo(t.Context(), "wait"); err == nil {
		t.Error("a request outlived its connection")
	}
	<-cancelled

	var calls errgroup.Group
	for i := range 20 {
		calls.Go(func() error { return echo(t.Context(), strings.Repeat(fmt.Sprint(i), i*10_000)) })
	}
	if err := calls.Wait(); err != nil {
		t.Error(err)
	}
}
