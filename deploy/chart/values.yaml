# No image is published. Build both from a clone, and name them here; see docs/guides/kubernetes.md.
image: tracecluster:latest
controllerImage: tracecluster-controller:latest
imagePullPolicy: IfNotPresent
imagePullSecrets: []

# The Secrets that hold the tokens, each under the key "token". A pod waits until its own exists.
secrets:
  admin: tracecluster-admin
  enrolment: tracecluster-enrolment
  reader: tracecluster-reader

server:
  # The URL of a server that runs elsewhere. If it is set, the chart runs none.
  externalURL: ""
  # The prefixes of the nodes' addresses. An agent is probed only at an address within them.
  fleetNetworks: [10.0.0.0/8, 172.16.0.0/12, 192.168.0.0/16]
  # A Secret with a Postgres URL under the key "url". Without it, the server keeps an SQLite file on a volume.
  databaseSecret: ""
  # More than one needs Postgres.
  replicas: 1
  storage: 2Gi
  storageClass: ""
  args: []
  resources:
    requests: { cpu: 100m, memory: 256Mi }
    limits: { memory: 1Gi }

agent:
  args: []
  nodeSelector: { kubernetes.io/os: linux }
  tolerations: [{ operator: Exists }]
  resources:
    requests: { cpu: 5m, memory: 32Mi }
    limits: { memory: 128Mi }

controller:
  enabled: true
  # Logs each change, and has no right to make one.
  dryRun: false
  # The name of a Kueue Topology to keep.
  kueueTopology: ""
  volcano: false
  # Node labels that name the clusters, as in {zone: topology.kubernetes.io/zone}. This takes the administrator's token.
  import: {}
  resources:
    requests: { cpu: 10m, memory: 64Mi }
    limits: { memory: 1Gi }
