package clustering_test

import (
	"context"
	"fmt"
	"log"

	"github.com/tracecluster/tracecluster/clustering"
	"github.com/tracecluster/tracecluster/measure"
)

func ExampleRun() {
	evidence := clustering.NewEvidence()
	for host, gateway := range map[string]string{
		"web-1": "192.0.2.1", "web-2": "192.0.2.1", "db-1": "198.51.100.1", "db-2": "198.51.100.1",
	} {
		trace, err := measure.Parse(fmt.Appendf(nil, `{"type":"trace","source":%q,"target":"203.0.113.5","reached":true,"hops":[
			{"ttl":1,"replies":[{"addr":%q,"rtt_ms":0.4}]},
			{"ttl":2,"replies":[{"addr":"203.0.113.5","rtt_ms":20}]}]}`, host, gateway))
		if err == nil {
			err = evidence.Add(trace)
		}
		if err != nil {
			log.Fatal(err)
		}
	}

	result, err := clustering.Run(context.Background(), evidence, clustering.Options{}, nil)
	if err != nil {
		log.Fatal(err)
	}
	for _, cluster := range result.Leaves() {
		fmt.Println(cluster.Hosts, cluster.RTT)
	}
	// Output:
	// [db-1 db-2] 0.800 ms
	// [web-1 web-2] 0.800 ms
}
