package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"time"

	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/client"
	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/internal/wire/route"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/live"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/web"
	"github.com/tracecluster/tracecluster/overlay/saxons"
)

// leaveTimeout bounds the hand-over of a node that is told to stop.
const leaveTimeout = 20 * time.Second

type runFlags struct {
	server                  *remote.Flags
	host, overlay           string
	listen, advertise, http string
	timing                  overlay.Timing
	saxons                  *saxons.Settings
}

func newRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run --server URL --host ID",
		Short: "Join an overlay, and serve its key-value store over HTTP",
		Long: `Run takes the host's clusters, a certificate and first contacts from the server,
and joins the overlay. It goes on working while the server is away. On SIGINT or
SIGTERM it hands its keys over and leaves.

Whoever can reach --http can read and write every key.`,
		Example: `  overlay-node run --server http://127.0.0.1:8080 --host web-1 &
  curl -X PUT -d blue http://127.0.0.1:7401/v1/keys/colour`,
		Args: cobra.NoArgs,
	}
	f := runFlags{server: remote.AddFlags(cmd, "a node's token"), saxons: addSaxonsFlags(cmd)}
	flags, defaults := cmd.Flags(), overlay.Timing{}.WithDefaults()
	flags.StringVar(&f.host, "host", "", "the `id` by which the server knows this host")
	flags.StringVar(&f.overlay, "overlay", "whirl", "the `name` of the overlay: "+designNames())
	flags.StringVar(&f.listen, "listen", ":7400", "the `address` for other nodes")
	flags.StringVar(&f.advertise, "advertise", "", "the `IP:PORT` at which other nodes reach --listen, if that differs")
	flags.StringVar(&f.http, "http", "127.0.0.1:7401", "the `address` for programs on this host")
	flags.DurationVar(&f.timing.Period, "period", defaults.Period, "the time between rounds of maintenance")
	flags.DurationVar(&f.timing.Timeout, "timeout", defaults.Timeout, "how long a neighbour may take to answer")
	log := cli.AddLogFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error { return f.run(cmd.Context(), log()) }
	return cmd
}

func (f runFlags) run(ctx context.Context, log *slog.Logger) error {
	applicant, err := f.applicant(ctx, log)
	if err != nil {
		return err
	}
	defer applicant.Listener.Close() //nolint:errcheck // a node that joined has closed it already
	routes := web.New()
	applicant.Services = routes.Services()
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", f.http)
	if err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	server := &http.Server{Handler: routes, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	defer server.Close()      //nolint:errcheck // the process is ending
	go server.Serve(listener) //nolint:errcheck // it retries what can pass, and otherwise ends with Close
	log.Info("serving", "url", "http://"+listener.Addr().String())

	session, err := applicant.Join(ctx)
	if errors.Is(err, context.Canceled) {
		return nil
	}
	if err != nil {
		return err
	}
	routes.Open(session.Host)
	log.Info("admitted", "overlay", f.overlay, "addr", applicant.Addr)
	session.Follow(ctx)

	log.Info("leaving")
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), leaveTimeout)
	defer cancel()
	if err := session.Leave(ctx); err != nil {
		return fmt.Errorf("not every key was handed over within %v: %w", leaveTimeout, err)
	}
	return nil
}

func (f runFlags) applicant(ctx context.Context, log *slog.Logger) (a live.Applicant, err error) {
	a = live.Applicant{Host: f.host, Timing: f.timing, Log: log}
	if a.Design, err = findDesignWith(*f.saxons, f.overlay); err != nil {
		return a, err
	}
	if a.Server, err = f.server.Client(); err != nil {
		return a, err
	}
	switch {
	case f.host == "":
		return a, errors.New("name this host with --host ID")
	case min(f.timing.Period, f.timing.Timeout) < 10*time.Millisecond:
		return a, errors.New("--period and --timeout must be at least 10ms")
	}
	httpClient, err := f.server.HTTPClient()
	if err != nil {
		return a, err
	}
	if a.Client, err = client.New(f.server.URL, f.server.Token, httpClient); err != nil {
		return a, err
	}
	if a.Listener, err = new(net.ListenConfig).Listen(ctx, "tcp", f.listen); err != nil {
		return a, fmt.Errorf("--listen: %w", err)
	}
	if a.Addr, err = f.advertised(ctx, a.Listener); err != nil {
		return a, errors.Join(err, a.Listener.Close())
	}
	return a, nil
}

// advertised returns the address to give other nodes. A node that listens on
// every interface gives the one that leads to the server.
func (f runFlags) advertised(ctx context.Context, listener net.Listener) (netip.AddrPort, error) {
	addr, err := netip.ParseAddrPort(cmp.Or(f.advertise, listener.Addr().String()))
	if err != nil || addr.Port() == 0 {
		return addr, fmt.Errorf("--advertise is an IP address and a port, not %q", f.advertise)
	}
	if !addr.Addr().IsUnspecified() {
		return addr, nil
	}
	local, _, err := route.ToServer(ctx, f.server.URL)
	if err != nil {
		return addr, fmt.Errorf("cannot tell this host's address; give --advertise IP:PORT: %w", err)
	}
	return netip.AddrPortFrom(local, addr.Port()), nil
}
