package command

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/remote"
	"github.com/tracecluster/tracecluster/overlay"
	"github.com/tracecluster/tracecluster/overlay/internal/runtime/web"
	"github.com/tracecluster/tracecluster/overlay/node"
	"github.com/tracecluster/tracecluster/overlay/saxons"
)

const (
	defaultHTTP = "127.0.0.1:7401"
	// drainTimeout is how long a node that is told to stop lets its requests finish.
	drainTimeout = 2 * time.Second
)

type runFlags struct {
	server             *remote.Flags
	config             node.Config
	overlay, advertise string
	http, httpToken    string
	leave              bool
	saxons             *saxons.Settings
}

func newRunCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "run --server URL --host ID",
		Short: "Join an overlay, and serve its keys and blobs over HTTP",
		Long: `Run takes the host's clusters, a certificate and first contacts from the server,
and joins the overlay. It goes on working while the server is away, and with
--data-dir it can start without it too.

On SIGINT or SIGTERM, a node with --data-dir stops and is expected back. One
without hands its keys over and leaves.`,
		Example: `  overlay-node run --server http://127.0.0.1:8080 --host web-1 --data-dir /var/lib/overlay-node &
  curl -X PUT -d blue http://127.0.0.1:7401/v1/keys/colour`,
		Args: cobra.NoArgs,
	}
	f := runFlags{server: remote.AddFlags(cmd, "a node's token"), saxons: addSaxonsFlags(cmd)}
	c, flags, defaults := &f.config, cmd.Flags(), overlay.Timing{}.WithDefaults()
	c.MaxMemory, c.MaxDisk = node.DefaultMaxMemory, node.DefaultMaxDisk
	flags.StringVar(&c.Host, "host", "", "the `id` by which the server knows this host")
	flags.StringVar(&f.overlay, "overlay", "whirl", "the `name` of the overlay: "+designNames())
	flags.StringVar(&c.Listen, "listen", node.DefaultListen, "the `address` for other nodes")
	flags.StringVar(&f.advertise, "advertise", "", "the `IP:PORT` at which other nodes reach --listen, if that differs")
	flags.StringVar(&f.http, "http", defaultHTTP, "the `address` for programs; beyond loopback, they must send a token")
	flags.StringVar(&f.httpToken, "http-token", "", "the `token` that they must send, instead of --token; best given as TRACECLUSTER_HTTP_TOKEN")
	flags.StringVar(&c.DataDir, "data-dir", "", "a `folder` for the node's identity, keys and contacts, which are otherwise in memory")
	flags.Var((*byteSize)(&c.MaxMemory), "max-memory", "the most that keys may take of memory")
	flags.Var((*byteSize)(&c.MaxDisk), "max-disk", "the most that keys and blobs may take of --data-dir")
	flags.BoolVar(&f.leave, "leave", false, "hand the keys over when told to stop, even with --data-dir, for a host that is not to return")
	flags.DurationVar(&c.Timing.Period, "period", defaults.Period, "the time between rounds of maintenance")
	flags.DurationVar(&c.Timing.Timeout, "timeout", defaults.Timeout, "how long a neighbour may take to answer")
	log := cli.AddLogFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		c.Log = log()
		if err := f.complete(); err != nil {
			return err
		}
		return f.run(cmd.Context())
	}
	return cmd
}

// complete checks the flags, and fills in the rest of the node's configuration.
func (f *runFlags) complete() (err error) {
	c := &f.config
	if c.Overlay, err = findDesignWith(*f.saxons, f.overlay); err != nil {
		return err
	}
	if _, err = f.server.Client(); err != nil {
		return err
	}
	if f.advertise != "" {
		if c.Advertise, err = netip.ParseAddrPort(f.advertise); err != nil || c.Advertise.Port() == 0 {
			return fmt.Errorf("--advertise is an IP address and a port, not %q", f.advertise)
		}
	}
	switch {
	case c.Host == "":
		return errors.New("name this host with --host ID")
	case min(c.Timing.Period, c.Timing.Timeout) < 10*time.Millisecond:
		return errors.New("--period and --timeout must be at least 10ms")
	}
	c.Server, c.Token = f.server.URL, f.server.Token
	c.HTTPClient, err = f.server.HTTPClient()
	return err
}

func (f *runFlags) run(ctx context.Context) error {
	log := f.config.Log
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", f.http)
	if err != nil {
		return fmt.Errorf("--http: %w", err)
	}
	token, err := f.tokenFor(listener.Addr().(*net.TCPAddr).IP)
	if err != nil {
		return errors.Join(err, listener.Close())
	}
	routes := web.New(&f.config, token)
	server := &http.Server{Handler: routes, ReadHeaderTimeout: 10 * time.Second, IdleTimeout: 2 * time.Minute}
	defer server.Close()      //nolint:errcheck // the process is ending
	go server.Serve(listener) //nolint:errcheck // it retries what can pass, and otherwise ends with Close
	log.Info("serving", "url", "http://"+listener.Addr().String())

	n, err := node.Start(ctx, f.config)
	switch refusal, _ := errors.AsType[*net.OpError](err); {
	case errors.Is(err, context.Canceled):
		return nil
	case refusal != nil && refusal.Op == "listen":
		return fmt.Errorf("--listen: %w", err)
	case err != nil:
		return err
	}
	routes.Open(n)
	log.Info("admitted", "overlay", f.overlay, "addr", n.Status().Addr)
	<-ctx.Done()

	log.Info("leaving")
	ctx = context.WithoutCancel(ctx)
	drain, cancel := context.WithTimeout(ctx, drainTimeout)
	defer cancel()
	_ = server.Shutdown(drain) // what is left fails once the node has stopped
	if f.leave {
		return n.Leave(ctx)
	}
	return n.Close()
}

// tokenFor returns the token that callers of an address must send, if any.
func (f *runFlags) tokenFor(addr net.IP) (string, error) {
	token := strings.TrimSpace(f.httpToken)
	if addr.IsLoopback() {
		return token, nil
	}
	if token = cmp.Or(token, strings.TrimSpace(f.server.Token)); token == "" {
		return "", fmt.Errorf("--http %s is beyond loopback, so give --http-token", f.http)
	}
	return token, nil
}

// A byteSize is the value of a flag such as 512MiB.
type byteSize int64

func (s *byteSize) String() string { return strings.ReplaceAll(humanize.IBytes(uint64(*s)), " ", "") }
func (*byteSize) Type() string     { return "size" }

func (s *byteSize) Set(text string) error {
	bytes, err := humanize.ParseBytes(text)
	if err != nil || int64(bytes) <= 0 {
		return errors.New("give a size such as 512MiB or 20GB")
	}
	*s = byteSize(bytes)
	return nil
}
