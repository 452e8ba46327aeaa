package main

import (
	"context"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/miekg/dns"
	"github.com/spf13/cobra"

	"github.com/tracecluster/tracecluster/internal/cli"
	"github.com/tracecluster/tracecluster/internal/cli/render"
	"github.com/tracecluster/tracecluster/internal/topology"
	"github.com/tracecluster/tracecluster/internal/topology/mirror"
	"github.com/tracecluster/tracecluster/internal/topology/nearestdns"
)

func newDNSCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "dns",
		Short: "Answer DNS queries with the nearest hosts that have a label",
		Long: `Dns answers a query for VALUE.KEY.ZONE with the addresses of the hosts that have
the label KEY=VALUE and are nearest to the asker. It follows the server's tree,
and goes on with the last one while the server is away.`,
		Example: "  tracecluster dns --dns-listen 127.0.0.1:8053\n  dig @127.0.0.1 -p 8053 +short db.role.nearest.internal",
		Args:    cobra.NoArgs,
	}
	var responder nearestdns.Responder
	flags := cmd.Flags()
	// Not --listen: TRACECLUSTER_LISTEN is the server's address wherever one runs.
	listen := flags.String("dns-listen", "127.0.0.1:8053", "the `address` to answer on, over UDP and TCP")
	zone := flags.String("zone", "nearest.internal", "the `domain` to answer for")
	flags.DurationVar(&responder.TTL, "ttl", 30*time.Second, "the `time` for which an answer may be remembered")
	list := flags.String("list", "", "list the DNS names of the label with this `key`, and exit")
	cache, newLog := addCacheFlag(cmd), cli.AddLogFlags(cmd)
	return onServer(cmd, readerToken, func(ctx context.Context, server client, _ []string) error {
		responder.Zone = dns.CanonicalName(*zone)
		if _, valid := dns.IsDomainName(responder.Zone); !valid || responder.Zone == "." {
			return fmt.Errorf("--zone: %q is not a domain", *zone)
		}
		if responder.TTL < 0 || responder.TTL > 24*time.Hour {
			return errors.New("--ttl is not between 0 and 24h")
		}
		m, err := mirror.Open(ctx, server, *cache)
		if err != nil {
			return err
		}
		if responder.Tree = func() *topology.Tree { return m.Current().Tree }; *list != "" {
			return render.DNSNames(cmd.OutOrStdout(), responder.Names(strings.ToLower(*list)))
		}
		packets, err := new(net.ListenConfig).ListenPacket(ctx, "udp", *listen)
		if err != nil {
			return err
		}
		streams, err := new(net.ListenConfig).Listen(ctx, "tcp", packets.LocalAddr().String())
		if err != nil {
			return errors.Join(err, packets.Close())
		}
		log := newLog()
		log.Info("answering", "addr", packets.LocalAddr(), "zone", responder.Zone)
		go m.Follow(ctx)
		go m.LogOutages(ctx, log)
		return responder.Serve(ctx, packets, streams)
	})
}
