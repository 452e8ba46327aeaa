package tracefile_test

import (
	"context"
	"fmt"
	"log"
	"strings"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/measure"
	"github.com/tracecluster/tracecluster/tracefile"
)

// Read a folder with each host's traceroute in a file named after it, cluster
// the hosts, and ask for the leaves and for one host's cluster.
func ExampleRead() {
	ctx, evidence := context.Background(), clustering.NewEvidence()
	report, err := tracefile.Read(ctx, []string{"testdata/fleet"}, tracefile.Options{}, evidence.Add)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Printf("%d measurements from %d files, %d bad records\n", report.Measurements, report.Files, report.BadRecords)

	result, err := clustering.Run(ctx, evidence, clustering.Options{}, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, leaf := range result.Leaves() {
		fmt.Println(leaf.Hosts)
	}
	if cluster, placed := result.ClusterOf("web-2"); placed {
		fmt.Println("web-2 is in", cluster.Hosts)
	}
	// Output:
	// 4 measurements from 4 files, 0 bad records
	// [db-1 db-2]
	// [web-1 web-2]
	// web-2 is in [web-1 web-2]
}

// Any stream can be read as the path "-".
func ExampleRead_stream() {
	table := strings.NewReader("source;target;rtt_ms\nweb-1;db-1;51,8\n")
	_, err := tracefile.Read(context.Background(), []string{"-"}, tracefile.Options{Stdin: table}, func(m measure.Measurement) error {
		if ping, ok := m.(measure.Ping); ok {
			fmt.Println(ping.Source, ping.TargetHost, ping.MinRTT)
		}
		return nil
	})
	if err != nil {
		log.Fatal(err)
	}
	// Output: web-1 db-1 51.800 ms
}
