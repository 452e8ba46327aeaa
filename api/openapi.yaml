openapi: 3.0.3
info:
  title: tracecluster
  version: "1"
  description: |
    Measurements go in, and clusters of hosts that are close to each other come out.

    Errors are RFC 9457 problem documents. Later releases may add members to any
    object, so ignore those you do not know.

    Each operation's `x-roles` lists the kinds of token that may call it. An agent's
    token reads and writes its own host only.

    An operation that can answer 304 is served from one whole version, in memory, and
    goes on while the database is down. Its answer has an `ETag`, for `If-None-Match`,
    and the header `Tracecluster-Version`. Send the highest version you have seen in
    that same header, and no replica will answer from an older one.
  license:
    name: Apache-2.0

security:
  - token: []

paths:
  /v1/measurements:
    post:
      operationId: uploadMeasurements
      summary: Store measurements
      x-roles: [admin, agent]
      description: |
        The body is a JSON array, JSON lines or a single object, whatever the
        Content-Type, of at most 16 MiB and 10,000 records. Either all records are
        stored or none is, and the answer comes once they are committed. A
        measurement that is sent twice counts once.

        An agent's token uploads for its own host only. The administrator's token
        uploads for any source, and a source not yet known becomes an imported host.

        Where several imports have measured one pair or path, the one that did so last
        is clustered. Each of the administrator's uploads is an import of its own, unless
        several have the same text in the header `Tracecluster-Import`.
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: array
              maxItems: 10000
              items: { $ref: "#/components/schemas/Measurement" }
          application/x-ndjson:
            schema: { type: string, description: One measurement a line. }
      responses:
        "200":
          description: All records are stored.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Receipt" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/clusters:
    get:
      operationId: listClusters
      summary: The current clustering
      x-roles: [admin, reader, node]
      parameters:
        - name: members
          in: query
          x-go-type-skip-optional-pointer: false
          description: Whether to list the `hosts` of each cluster, which are most of a large answer.
          schema: { type: boolean, default: true }
      responses:
        "200":
          description: One whole version.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Clustering" }
        "304": { $ref: "#/components/responses/NotModified" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/clusters/{id}:
    get:
      operationId: getCluster
      summary: One cluster, at any tier
      x-roles: [admin, reader, node]
      parameters:
        - $ref: "#/components/parameters/ClusterID"
      responses:
        "200":
          description: The cluster, without its members.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/ClusterDetail" }
        "304": { $ref: "#/components/responses/NotModified" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/clusters/{id}/members:
    get:
      operationId: listMembers
      summary: The hosts in or below a cluster, in byte order
      x-roles: [admin, reader, node]
      description: Pages of different versions may not fit together, so compare their `version`.
      parameters:
        - $ref: "#/components/parameters/ClusterID"
        - name: limit
          in: query
          x-go-type-skip-optional-pointer: false
          description: The most hosts in one page.
          schema: { type: integer, minimum: 1, maximum: 10000, default: 1000 }
        - name: after
          in: query
          x-go-type-skip-optional-pointer: false
          description: The `next` of the previous page.
          schema: { type: string }
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Members" }
        "304": { $ref: "#/components/responses/NotModified" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/clusters/{id}/sample:
    get:
      operationId: sampleMembers
      summary: Random hosts in or below a cluster
      x-roles: [admin, reader, node]
      parameters:
        - $ref: "#/components/parameters/ClusterID"
        - name: limit
          in: query
          x-go-type-skip-optional-pointer: false
          description: The most hosts.
          schema: { type: integer, minimum: 1, maximum: 1000, default: 10 }
      responses:
        "200":
          description: A fresh draw, with no host twice, and none whose agent is silent.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Members" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/changes:
    get:
      operationId: listChanges
      summary: Who has moved since a version
      x-roles: [admin, reader, node, agent]
      description: |
        Answers as soon as there is a version after `since`, or with no changes after `wait`.
        Pass the answer's `version` as the next `since`, and you miss nothing. If the server
        no longer has all the versions between, the answer says `reset`: read what you need
        afresh, and go on from that answer's version.
      parameters:
        - name: since
          in: query
          required: true
          description: The version that the caller knows, or 0.
          schema: { type: integer, format: int64, minimum: 0 }
        - name: host
          in: query
          x-go-type-skip-optional-pointer: false
          description: Tell of this host alone, and wait until it moves. An agent's token must name its own.
          schema: { type: string }
        - name: wait
          in: query
          x-go-type-skip-optional-pointer: false
          description: The longest wait, in seconds.
          schema: { type: integer, minimum: 0, maximum: 30, default: 25 }
      responses:
        "200":
          description: The hosts whose place differs.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Changes" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/rtt:
    get:
      operationId: getRTT
      summary: The RTT between two hosts
      x-roles: [admin, reader, node]
      parameters:
        - name: from
          in: query
          required: true
          description: A host id.
          schema: { type: string }
        - name: to
          in: query
          required: true
          description: Another.
          schema: { type: string }
      responses:
        "200":
          description: What was measured, or else an estimate.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Distance" }
        "304": { $ref: "#/components/responses/NotModified" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/status:
    get:
      operationId: getStatus
      summary: The state of the fleet and of the clustering
      x-roles: [admin, reader, node]
      responses:
        "200":
          description: The state.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Status" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/hosts:
    get:
      operationId: listHosts
      summary: The known hosts, in byte order of their ids
      x-roles: [admin, reader, node]
      parameters:
        - name: limit
          in: query
          x-go-type-skip-optional-pointer: false
          description: The most hosts in one page.
          schema: { type: integer, minimum: 1, maximum: 10000, default: 1000 }
        - name: after
          in: query
          x-go-type-skip-optional-pointer: false
          description: The `next` of the previous page.
          schema: { type: string }
        - name: q
          in: query
          x-go-type-skip-optional-pointer: false
          description: Only hosts whose id or address contains this, whatever the case of its ASCII letters.
          schema: { type: string }
        - name: state
          in: query
          x-go-type-skip-optional-pointer: false
          description: Only hosts in this state.
          schema: { $ref: "#/components/schemas/HostState" }
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/HostPage" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/hosts/{id}:
    get:
      operationId: getHost
      summary: A host, and why it is where it is
      x-roles: [admin, reader, node, agent]
      parameters:
        - $ref: "#/components/parameters/HostID"
      responses:
        "200":
          description: The host.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/HostDetail" }
        default: { $ref: "#/components/responses/Failure" }
    delete:
      operationId: deleteHost
      summary: Forget a host
      x-roles: [admin]
      description: Removes the host, its measurements and its token. The next version is without it, unless its agent is still running and enrols again.
      parameters:
        - $ref: "#/components/parameters/HostID"
      responses:
        "204": { description: It is done. }
        default: { $ref: "#/components/responses/Failure" }

  /v1/hosts/{id}/nearest:
    get:
      operationId: listNearest
      summary: A host's nearest hosts
      x-roles: [admin, reader, node, agent]
      parameters:
        - $ref: "#/components/parameters/HostID"
        - name: limit
          in: query
          x-go-type-skip-optional-pointer: false
          description: The most hosts.
          schema: { type: integer, minimum: 1, maximum: 1000, default: 10 }
      responses:
        "200":
          description: Hosts by rising RTT, but for those whose agent is silent.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Nearest" }
        "304": { $ref: "#/components/responses/NotModified" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/hosts/{id}/coordinates:
    get:
      operationId: getCoordinates
      summary: A host's network coordinates
      x-roles: [admin, reader, node, agent]
      parameters:
        - $ref: "#/components/parameters/HostID"
      responses:
        "200":
          description: The coordinates.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Coordinates" }
        "304": { $ref: "#/components/responses/NotModified" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/hosts/{id}/cluster:
    get:
      operationId: getHostCluster
      summary: A host's cluster at every tier
      x-roles: [admin, reader, node, agent]
      description: The status is 404 if the host is unknown or in no cluster, and the problem's detail says which.
      parameters:
        - $ref: "#/components/parameters/HostID"
      responses:
        "200":
          description: The host's place in the current version.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Placement" }
        "304": { $ref: "#/components/responses/NotModified" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/agents:
    post:
      operationId: enrolAgent
      summary: Enrol an agent
      x-roles: [admin, enrolment]
      description: |
        Gives a token that acts only as the given host. Enrolling a host again keeps its
        measurements and replaces its token; while its agent is live, an enrolment token
        gets 409 for that.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Enrolment" }
      responses:
        "200":
          description: The agent is enrolled.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Credentials" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/agent/poll:
    post:
      operationId: pollProbes
      summary: Ask what to probe
      x-roles: [agent]
      description: |
        Tells the server that the agent is alive and where it is, and answers as soon
        as there are probes for it, or with none after `wait`.

        The server notes the public address that the call comes from. A host whose address or
        first hops change is measured afresh. If two machines poll with one token, the one
        that came later gets 409.

        A probe is handed out again and again until an upload answers it: probe,
        upload, then poll. An agent that neither polls nor uploads for 60 seconds is
        asked nothing more until it is back.
      parameters:
        - name: wait
          in: query
          x-go-type-skip-optional-pointer: false
          description: The longest wait, in seconds.
          schema: { type: integer, minimum: 0, maximum: 30, default: 25 }
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Presence" }
      responses:
        "200":
          description: The probes to run.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Assignment" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/tokens:
    get:
      operationId: listTokens
      summary: The stored tokens, without their secrets
      x-roles: [admin]
      parameters:
        - name: role
          in: query
          x-go-type-skip-optional-pointer: false
          description: Only tokens of this kind. By default, all but the agents'.
          schema: { $ref: "#/components/schemas/Role" }
      responses:
        "200":
          description: The tokens, oldest first.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/TokenList" }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: createToken
      summary: Make a token
      x-roles: [admin]
      description: An agent's token comes from enrolling instead.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/TokenRequest" }
      responses:
        "200":
          description: The token, with its secret.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/NewToken" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/tokens/{id}:
    delete:
      operationId: revokeToken
      summary: Revoke a token
      x-roles: [admin]
      parameters:
        - name: id
          in: path
          required: true
          schema: { type: integer, format: int64 }
      responses:
        "204": { description: It is done. }
        default: { $ref: "#/components/responses/Failure" }

  /v1/agents/rotations:
    post:
      operationId: rotateAgentTokens
      tags: [agent-token]
      summary: Have agents exchange their tokens for new ones
      x-roles: [admin]
      description: Each agent is given its new token in the answer to a poll. The old one works until it uses that.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/RotationRequest" }
      responses:
        "200":
          description: The rotation has begun.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Rotation" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/agent/proof:
    post:
      operationId: proveIssuer
      tags: [agent-token]
      summary: Show that this server issued an agent's token
      security: []
      description: |
        An agent that is given a new URL asks this before it sends its token there.
        The status is 401 if the server does not know the token.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Challenge" }
      responses:
        "200":
          description: The server knows the token.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Proof" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/overlays/{overlay}/members:
    post:
      operationId: joinOverlay
      summary: Admit a node to an overlay
      x-roles: [admin, node, agent]
      description: |
        Signs the node's key, lists it as a contact for the next five minutes, and tells it
        whom to contact. A node repeats the call every minute. The host must be known.
      parameters:
        - name: overlay
          in: path
          required: true
          description: The overlay's name, of at most 64 letters, digits, dots, hyphens and underscores.
          schema: { type: string }
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Application" }
      responses:
        "200":
          description: The node is admitted.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Admission" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/reports:
    get:
      operationId: listReports
      summary: Earlier reports, the newest first
      x-roles: [admin, reader, node]
      description: They come without `by_cluster` and `worst_hosts`.
      parameters:
        - name: limit
          in: query
          x-go-type-skip-optional-pointer: false
          description: The most reports.
          schema: { type: integer, minimum: 1, maximum: 1000, default: 100 }
      responses:
        "200":
          description: The reports.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/ReportList" }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: requestReport
      summary: Start an audit
      x-roles: [admin]
      description: It begins once the clustering has settled.
      responses:
        "202": { description: The audit is called for. }
        default: { $ref: "#/components/responses/Failure" }

  /v1/reports/latest:
    get:
      operationId: getLatestReport
      summary: How good the clusters are
      x-roles: [admin, reader, node]
      description: Until an audit has ended, the report is of the current version and says what is unknown.
      responses:
        "200":
          description: The newest report.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Report" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/labels:
    get:
      operationId: listLabels
      tags: [tree]
      summary: The labels that one source has given
      x-roles: [admin, reader, node]
      parameters:
        - name: source
          in: query
          x-go-type-skip-optional-pointer: false
          description: By default, `table`.
          schema: { $ref: "#/components/schemas/LabelSource" }
      responses:
        "200":
          description: The labels of each host that has any.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/LabelTable" }
        default: { $ref: "#/components/responses/Failure" }
    post:
      operationId: editLabels
      tags: [tree]
      summary: Set or remove labels
      x-roles: [admin]
      description: |
        An empty value removes a label, and those that are not named stay. A host need not be known
        yet. The body has at most 16 MiB. Either all of it is stored or none is.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/LabelTable" }
      responses:
        "200":
          description: The labels are stored.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/LabelReceipt" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/agent/labels:
    post:
      operationId: setAgentLabels
      tags: [tree]
      summary: Replace the labels that an agent gives its own host
      x-roles: [agent]
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/AgentLabels" }
      responses:
        "200":
          description: The labels are stored.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/LabelReceipt" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/hosts/{id}/rename:
    post:
      operationId: renameHost
      tags: [tree]
      summary: Give a host another id
      x-roles: [admin]
      description: |
        Its measurements and labels go with it, and its agent's token is revoked. The status is 409 if the
        id is taken, or if the agent is live: that renames its host when it is started with the new id.
      parameters:
        - $ref: "#/components/parameters/HostID"
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Renaming" }
      responses:
        "200":
          description: The next version has the host under its new id.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Renaming" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/names:
    post:
      operationId: setName
      tags: [tree]
      summary: Name a cluster or a level
      x-roles: [admin]
      description: The name takes the place of the one from the labels. A level that is given a label's key takes its clusters' names from that label.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Naming" }
      responses:
        "200":
          description: The name, as it is stored.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Naming" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/drift:
    get:
      operationId: getDrift
      tags: [tree]
      summary: The labels that the network contradicts
      x-roles: [admin, reader, node]
      responses:
        "200":
          description: The check of the current version.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Drift" }
        "304": { $ref: "#/components/responses/NotModified" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/topology:
    get:
      operationId: getTopology
      tags: [tree]
      summary: The named tree, with every host's addresses and labels
      x-roles: [admin, reader, node]
      description: It has all that a program needs to answer placement questions on its own. The first call for each revision needs the database.
      responses:
        "200":
          description: The current revision.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Topology" }
        "304": { $ref: "#/components/responses/NotModified" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/topology/revision:
    get:
      operationId: awaitRevision
      tags: [tree]
      summary: Wait until the named tree may have changed
      x-roles: [admin, reader, node]
      parameters:
        - name: after
          in: query
          x-go-type-skip-optional-pointer: false
          description: The revision that the caller has. The answer comes as soon as there is another.
          schema: { type: string }
        - name: wait
          in: query
          x-go-type-skip-optional-pointer: false
          description: The longest wait, in seconds.
          schema: { type: integer, minimum: 0, maximum: 30, default: 25 }
      responses:
        "200":
          description: The current revision.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Revision" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/placements/pack:
    post:
      operationId: pack
      tags: [tree]
      summary: Choose hosts that are close together
      x-roles: [admin, reader, node]
      description: They are in the lowest cluster that has `count` of the candidates. The status is 422 if there are fewer.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Question" }
      responses:
        "200":
          description: The hosts, and why.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Choice" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/placements/spread:
    post:
      operationId: spread
      tags: [tree]
      summary: Choose hosts that are far apart
      x-roles: [admin, reader, node]
      description: As few as can be share a leaf, and then a cluster of each tier above. The status is 422 if there are too few candidates.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Question" }
      responses:
        "200":
          description: The hosts, and why.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Choice" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/placements/rank:
    post:
      operationId: rank
      tags: [tree]
      summary: Order hosts by their distance from a host or an address
      x-roles: [admin, reader, node]
      description: |
        The tree decides, and the RTT breaks its ties. Hosts whose agent is silent come after the others, and candidates with no known place last.
        The status is 404 if `from` has no known place.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Question" }
      responses:
        "200":
          description: The hosts, and why.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Choice" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/placements/locate:
    post:
      operationId: locate
      tags: [tree]
      summary: Look up many hosts or addresses at once
      x-roles: [admin, reader, node]
      description: The places are in the order of `among`.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/Question" }
      responses:
        "200":
          description: The hosts, and why.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Choice" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/incidents:
    get:
      operationId: listIncidents
      tags: [watch]
      summary: Faults in the network, open ones first and then the newest
      x-roles: [admin, reader, node]
      description: |
        They come without `paths` and `series`.
      parameters:
        - name: open
          in: query
          x-go-type-skip-optional-pointer: false
          description: Only those that last, or only those that have ended.
          schema: { type: boolean }
        - name: limit
          in: query
          x-go-type-skip-optional-pointer: false
          description: The most incidents.
          schema: { type: integer, minimum: 1, maximum: 1000, default: 100 }
      responses:
        "200":
          description: The incidents.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/IncidentList" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/incidents/{id}:
    get:
      operationId: getIncident
      tags: [watch]
      summary: One incident, with some of its paths and its course
      x-roles: [admin, reader, node]
      parameters:
        - name: id
          in: path
          required: true
          schema: { type: string }
      responses:
        "200":
          description: The incident.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Incident" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/routers:
    get:
      operationId: listRouters
      tags: [watch]
      summary: The routers in the stored traces, by falling betweenness
      x-roles: [admin, reader, node]
      description: |
        The answer may be a minute older than the traces, and more in a large fleet.
      parameters:
        - name: limit
          in: query
          x-go-type-skip-optional-pointer: false
          description: The most routers.
          schema: { type: integer, minimum: 1, maximum: 10000, default: 1000 }
      responses:
        "200":
          description: The routers.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/RouterList" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/clusters/{id}/history:
    get:
      operationId: getHistory
      tags: [watch]
      summary: Loss and delay across a cluster's boundary, over time
      x-roles: [admin, reader, node]
      description: |
        The root's history is that of all watches. Only the 2,000 largest clusters have one.
      parameters:
        - $ref: "#/components/parameters/ClusterID"
        - name: hours
          in: query
          x-go-type-skip-optional-pointer: false
          description: How far back to go. Up to 6 hours there is a point a minute, and beyond that one an hour.
          schema: { type: integer, minimum: 1, maximum: 9000, default: 6 }
      responses:
        "200":
          description: The points, the oldest first.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/History" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/remeasurements:
    post:
      operationId: remeasure
      tags: [watch]
      summary: Have a host or a cluster measured again now
      x-roles: [admin]
      description: |
        What was measured from and to its live hosts is set aside, and a run asks for new probes.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/RemeasureRequest" }
      responses:
        "200":
          description: The measuring has begun.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Remeasurement" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/agent/watch:
    post:
      operationId: reportWatches
      tags: [watch]
      summary: Hand in summaries, and learn what to watch
      x-roles: [agent]
      description: |
        An agent calls this once in each `every_ms`. A summary that is sent twice counts once.
        The server keeps summaries in memory for a moment before it stores them.
      requestBody:
        required: true
        content:
          application/json:
            schema: { $ref: "#/components/schemas/WatchReport" }
      responses:
        "200":
          description: What to watch from now on.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/WatchPlan" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/exports/{format}:
    get:
      operationId: getExport
      summary: The current version, for another system
      x-roles: [admin, reader, node]
      description: The status is 409 if the file would list no host, since the other system would take that at its word.
      parameters:
        - name: format
          in: path
          required: true
          description: "`kubectl`, `kubernetes`, `slurm`, `slurm-block`, `slurm-yaml`, `ansible`, `prometheus`, `envoy`, `graphml`, `dot`, `alto-network-map`, `alto-cost-map` or `alto-endpoint-property`."
          schema: { type: string }
        - name: port
          in: query
          x-go-type-skip-optional-pointer: false
          description: The port of each target, for `prometheus` and `envoy`.
          schema: { type: integer, minimum: 1, maximum: 65535 }
        - name: among
          in: query
          x-go-type-skip-optional-pointer: false
          description: List only these hosts, as in a `Question`. It may be repeated.
          schema: { type: array, items: { type: string } }
        - name: from
          in: query
          x-go-type-skip-optional-pointer: false
          description: For `envoy`, the host or address that it runs on.
          schema: { type: string }
        - name: service
          in: query
          x-go-type-skip-optional-pointer: false
          description: For `envoy`, the name of its cluster.
          schema: { type: string }
      responses:
        "200":
          description: The file, in its format's own media type.
          content:
            "*/*": {}
        default: { $ref: "#/components/responses/Failure" }

  /alto/directory:
    get:
      operationId: getALTODirectory
      summary: The ALTO resources
      x-roles: [admin, reader, node]
      responses:
        "200":
          description: As RFC 7285 defines it.
          content:
            application/alto-directory+json:
              schema: { type: object }
        default: { $ref: "#/components/responses/Failure" }

  /alto/networkmap:
    get:
      operationId: getALTONetworkMap
      summary: The leaf clusters as PIDs
      x-roles: [admin, reader, node]
      responses:
        "200":
          description: As RFC 7285 defines it.
          content:
            application/alto-networkmap+json:
              schema: { type: object }
        default: { $ref: "#/components/responses/Failure" }

  /alto/costmap:
    get:
      operationId: getALTOCostMap
      summary: The RTTs between PIDs
      x-roles: [admin, reader, node]
      responses:
        "200":
          description: As RFC 7285 defines it.
          content:
            application/alto-costmap+json:
              schema: { type: object }
        default: { $ref: "#/components/responses/Failure" }

  /alto/endpointprop:
    post:
      operationId: lookUpALTOEndpoints
      summary: The PIDs of addresses
      x-roles: [admin, reader, node]
      requestBody:
        required: true
        content:
          application/alto-endpointpropparams+json:
            schema: { type: object }
      responses:
        "200":
          description: As RFC 7285 defines it.
          content:
            application/alto-endpointprop+json:
              schema: { type: object }
        "400":
          description: An ALTO error.
          content:
            application/alto-error+json:
              schema: { type: object }
        default: { $ref: "#/components/responses/Failure" }

  /metrics:
    get:
      operationId: getMetrics
      summary: This replica's Prometheus metrics
      security: []
      responses:
        "200":
          description: The metrics. They name no host.
          content:
            text/plain:
              schema: { type: string }

  /:
    get:
      operationId: getIndex
      summary: The operators' page
      security: []
      responses:
        "200":
          description: A page.
          content:
            text/html:
              schema: { type: string }

  /openapi.yaml:
    get:
      operationId: getOpenAPI
      summary: This file
      security: []
      responses:
        "200":
          description: The OpenAPI description.
          content:
            application/yaml: {}

  /healthz:
    get:
      operationId: getHealth
      summary: Whether the process answers
      security: []
      responses:
        "200": { $ref: "#/components/responses/OK" }

  /readyz:
    get:
      operationId: getReadiness
      summary: Whether the database answers too
      security: []
      responses:
        "200": { $ref: "#/components/responses/OK" }
        default: { $ref: "#/components/responses/Failure" }

components:
  securitySchemes:
    token:
      type: http
      scheme: bearer

  parameters:
    HostID:
      name: id
      in: path
      required: true
      description: The host id, percent-encoded. Write the ids `.` and `..` with `%2E`.
      schema: { type: string }
    ClusterID:
      name: id
      in: path
      required: true
      description: The cluster's id.
      schema: { type: string }

  responses:
    NotModified:
      description: The answer is still the one with the `ETag` given in `If-None-Match`.
    OK:
      description: The word "ok".
      content:
        text/plain:
          schema: { type: string }
    Failure:
      description: |
        400 for bad input, 401 for a missing, unknown or expired token, 403 for a token that
        may not do this, 404, 408 for a body that stalls, 409, 413 for one past the
        limits, and, with Retry-After, 429 for too many calls and 503 when the
        database fails or too many large bodies are waiting.
      content:
        application/problem+json:
          schema: { $ref: "#/components/schemas/Problem" }

  schemas:
    Problem:
      description: An RFC 9457 problem document.
      type: object
      required: [title, status, detail]
      properties:
        title: { type: string, description: The name of the status. }
        status: { type: integer }
        detail: { type: string, description: "The cause and, where there is one, the remedy." }
        record: { type: integer, description: "The position, from 1, of the record that spoiled an upload." }
        retry_after_s: { type: integer, x-go-name: RetryAfterSeconds, description: "The seconds to wait before trying again, as in the header Retry-After." }

    Receipt:
      description: What became of an upload's records.
      type: object
      required: [stored, duplicates]
      properties:
        stored: { type: integer, description: The records that were new. }
        duplicates: { type: integer, description: The records that the server already had. }

    Enrolment:
      description: An agent's request to join the fleet.
      type: object
      required: [host, addr]
      properties:
        host: { type: string, description: "The host id: one line of text, of at most 255 bytes." }
        addr: { $ref: "#/components/schemas/Addr" }
        network: { type: string, description: The name of the host's private address space. }
        former_token:
          description: |
            The agent's token under another host id. That host is removed if it was at this address,
            and otherwise departs after a minute, unless its agent calls again.
          type: string

    Credentials:
      description: What an agent is given when it enrols.
      type: object
      required: [token]
      properties:
        token: { type: string, description: The agent's own token. It is not shown again. }

    Presence:
      description: Where an agent is now. It replaces what the agent said before.
      type: object
      required: [addr]
      properties:
        addr: { $ref: "#/components/schemas/Addr" }
        network: { type: string, description: The name of the host's private address space. }
        paths_hidden: { type: boolean, description: Whether the agent's traces show no routers. }
        first_hops:
          description: The next hops of the host's default route. If none is left of those that it had, the host has moved.
          type: array
          maxItems: 256
          x-go-type-skip-optional-pointer: false # so that a Presence can be compared with ==
          items: { $ref: "#/components/schemas/Addr" }
        instance: { type: string, description: "A name that the agent draws at random when it starts, by which clones are told apart." }

    Assignment:
      description: The probes that the server awaits from an agent, or the first 100 of them.
      type: object
      required: [probes]
      properties:
        probes:
          type: array
          items: { $ref: "#/components/schemas/Probe" }
        moved_at:
          description: When the host last moved. It comes with probes, whose answers must copy nothing from traces before then.
          type: string
          format: date-time
          x-omitzero: true
        token:
          description: |
            The agent's next token, while its own is being rotated. The first call with it ends
            the old one. Only an agent that sends an `instance` is given one.
          type: string

    Placement:
      description: A host's cluster in one version.
      type: object
      required: [host, cluster, version, settled]
      properties:
        host: { type: string }
        cluster: { type: string, description: The id of the host's leaf cluster. }
        state: { $ref: "#/components/schemas/HostState" }
        version: { type: integer, format: int64 }
        settled: { $ref: "#/components/schemas/Settled" }
        created_at: { type: string, format: date-time, x-omitzero: true, description: When the version was published. }
        age_s: { type: integer, format: int64, x-go-name: AgeSeconds, x-omitempty: false, description: The whole seconds since then. }
        tiers:
          description: The host's cluster at each tier, from the root to the leaf.
          type: array
          x-go-type-skip-optional-pointer: false # so that a Placement can be compared with ==
          items: { $ref: "#/components/schemas/Tier" }

    Tier:
      description: One step on the way from the root of the tree to a cluster.
      type: object
      required: [id, index]
      properties:
        id: { type: string, description: The cluster's id. }
        index: { $ref: "#/components/schemas/Index" }
        name: { $ref: "#/components/schemas/Name" }
        level: { type: string, description: "The name of its tier, such as `rack`, where there is one." }

    Name:
      description: "The label's value that a cluster stands for, or the operator's name for it. Absent if there is neither."
      type: string

    Index:
      description: A small number, from 0, that tells a cluster from its siblings. It lasts while the cluster keeps its parent.
      type: integer

    Changes:
      description: What differs between the caller's version and the newest.
      type: object
      required: [version, reset, changes]
      properties:
        version: { type: integer, format: int64 }
        reset: { type: boolean, description: True if the changes are not known. The caller must start over. }
        changes:
          type: array
          items: { $ref: "#/components/schemas/Change" }

    Change:
      description: A host whose cluster has changed at some tier, and where it is now.
      type: object
      required: [host]
      properties:
        host: { type: string }
        cluster: { type: string, description: Its leaf. Absent if it is in none any more. }
        tiers:
          type: array
          items: { $ref: "#/components/schemas/Tier" }

    ClusterDetail:
      description: A cluster and its place in the tree.
      type: object
      required: [version, cluster, tiers, children]
      properties:
        version: { type: integer, format: int64 }
        cluster: { $ref: "#/components/schemas/Cluster" }
        tiers:
          description: The way from the root to the cluster itself.
          type: array
          items: { $ref: "#/components/schemas/Tier" }
        children:
          type: array
          items: { $ref: "#/components/schemas/Cluster" }

    Members:
      description: Some hosts of a cluster.
      type: object
      required: [version, hosts]
      properties:
        version: { type: integer, format: int64 }
        hosts:
          type: array
          items: { type: string }
        states:
          description: The state of each of `hosts`, in the same order.
          type: array
          items: { $ref: "#/components/schemas/HostState" }
        next: { type: string, description: The `after` of the next page. Absent on the last. }

    Nearest:
      description: The hosts that are nearest to one.
      type: object
      required: [host, version, hosts]
      properties:
        host: { type: string }
        version: { type: integer, format: int64 }
        hosts:
          type: array
          items: { $ref: "#/components/schemas/Neighbour" }

    Neighbour:
      description: Another host, and the RTT to it.
      type: object
      required: [host, rtt_ms, measured]
      properties:
        host: { type: string }
        cluster: { type: string, description: "Its leaf, if any." }
        rtt_ms: { type: number, x-go-name: RTT, x-go-type: measure.RTT, x-omitzero: true }
        measured: { $ref: "#/components/schemas/Measured" }
        state: { $ref: "#/components/schemas/HostState" }

    Distance:
      description: The RTT between two hosts. It is absent if nothing links them.
      type: object
      required: [from, to, version, measured]
      properties:
        from: { type: string }
        to: { type: string }
        version: { type: integer, format: int64 }
        rtt_ms: { type: number, x-go-name: RTT, x-go-type: measure.RTT, x-omitzero: true }
        measured: { $ref: "#/components/schemas/Measured" }
        age_s:
          description: The seconds since watch probes last passed between the hosts' clusters or, if none do, since the version was published.
          type: integer
          format: int64
          x-go-name: AgeSeconds
          x-omitempty: false
        loss:
          description: The share of those probes that were lost lately. It is absent if there are none.
          type: number
          format: double
          x-go-type-skip-optional-pointer: false
        from_state: { $ref: "#/components/schemas/HostState" }
        to_state: { $ref: "#/components/schemas/HostState" }

    Measured:
      description: True if one host probed the other, and false for an estimate.
      type: boolean

    Coordinates:
      description: |
        A host's position, in milliseconds. The RTT between two hosts is about the distance
        between their vectors plus both heights. Compare only those of one `epoch`.
      type: object
      required: [host, version, epoch, vector, height_ms]
      properties:
        host: { type: string }
        version: { type: integer, format: int64 }
        epoch: { type: integer, format: int64, description: Rises when the coordinates are computed again. }
        vector:
          type: array
          items: { type: number, format: double }
        height_ms: { type: number, format: double, x-go-name: HeightMS }

    Status:
      description: |
        The current version in figures, and the hosts by their state. `awaited` has the hosts that
        owe the outstanding probes, and `cloned` those whose identity another machine is using.
        Each is absent if there are none.
      type: object
      required: [version, settled, clusters, placed, unplaced, live, silent, departed, imported, paths_hidden, outstanding_probes, auditing]
      properties:
        version: { type: integer, format: int64 }
        settled: { $ref: "#/components/schemas/Settled" }
        created_at: { type: string, format: date-time, x-omitzero: true }
        algorithm: { type: string }
        clusters: { type: integer, description: The number of leaves. }
        placed: { type: integer }
        unplaced: { type: integer }
        live: { type: integer }
        silent: { type: integer }
        departed: { type: integer }
        imported: { type: integer }
        paths_hidden: { type: integer, description: The live agents whose traces show no routers. }
        outstanding_probes: { type: integer }
        awaited: { $ref: "#/components/schemas/SomeHosts" }
        cloned: { $ref: "#/components/schemas/SomeHosts" }
        auditing: { type: boolean, description: Whether an audit is under way. }

    SomeHosts:
      description: A number of hosts, and the first ten of their ids.
      type: object
      x-go-type-skip-optional-pointer: false # so that a Status can be compared with ==
      required: [count, first]
      properties:
        count: { type: integer }
        first:
          type: array
          items: { type: string }

    Clustering:
      description: One version of the tree of clusters.
      type: object
      required: [version, settled, clusters, parents, unplaced]
      properties:
        version:
          type: integer
          format: int64
          description: Rises whenever the result changes. It is 0 until there is one.
        settled: { $ref: "#/components/schemas/Settled" }
        created_at: { type: string, format: date-time, x-omitzero: true }
        algorithm: { type: string }
        clusters:
          description: The leaves of the tree, which hold the hosts.
          type: array
          items: { $ref: "#/components/schemas/Cluster" }
        parents:
          description: The rest of the tree, the root first and parents before their children.
          type: array
          items: { $ref: "#/components/schemas/Cluster" }
        unplaced:
          type: array
          items: { $ref: "#/components/schemas/Unplaced" }
        levels:
          description: What each tier below the root rests on, from the top down. Only the default algorithm has them.
          type: array
          items: { $ref: "#/components/schemas/Level" }
        warnings:
          type: array
          items: { $ref: "#/components/schemas/Warning" }

    Level:
      description: All the clusters at one tier. Where a site has no pods, or hides them, its cluster repeats at their level.
      type: object
      required: [tier, clusters, by_structure, by_delay, max_routers, certainty]
      properties:
        tier: { type: integer }
        name: { type: string, description: "The key of the label that describes the tier, or the operator's name for it." }
        clusters: { type: integer }
        by_structure: { type: integer, description: The hosts whose clusters rest on path lengths and shared routers. }
        by_delay: { type: integer, description: The hosts whose clusters rest on RTTs. }
        max_routers: { type: integer, description: The most routers between two hosts of a cluster that rests on structure. }
        max_rtt_ms:
          description: The longest mean RTT between two parts of a cluster that rests on RTTs.
          type: number
          x-go-name: MaxRTT
          x-go-type: measure.RTT
          x-omitzero: true
        certainty: { type: number, format: double, description: The share of the hosts whose cluster the evidence sets apart beyond its noise. }

    Warning:
      description: A reason to doubt a clustering.
      type: object
      required: [kind, message]
      properties:
        kind: { type: string, description: "`giant`, `dust`, `thin`, `no-boundary`, `false-rtts` or `anycast`. More may be added." }
        message: { type: string, description: "What is doubtful, and what to measure or to set next." }

    Settled:
      description: |
        True if the version takes in everything stored and no probe is outstanding.
        It tells of the server's work, and may change while the version does not.
      type: boolean

    Cluster:
      description: A group of hosts that are close to each other.
      type: object
      required: [id, tier, size]
      properties:
        id: { type: string, description: "Opaque. It lasts from version to version, and is never given to another cluster." }
        index: { type: integer, x-omitempty: false, description: As in a Tier. }
        name: { $ref: "#/components/schemas/Name" }
        level: { type: string, description: As in a Tier. }
        parent: { type: string, description: Absent at the root. }
        tier: { type: integer, description: The depth below the root. }
        size: { type: integer, description: The number of hosts in or below the cluster. }
        hosts:
          description: The members, in leaves only.
          type: array
          items: { type: string }
        landmarks:
          type: array
          items: { $ref: "#/components/schemas/Addr" }
        routers:
          description: Routers that the members share, the most telling first.
          type: array
          items: { $ref: "#/components/schemas/Addr" }
        rtt_ms:
          description: The estimated mean RTT between members, if known.
          type: number
          x-go-name: RTT
          x-go-type: measure.RTT
          x-omitzero: true

    Unplaced:
      description: A host that is in no cluster.
      type: object
      required: [host, reason]
      properties:
        host: { type: string }
        reason: { type: string }

    HostPage:
      description: Some of the hosts.
      type: object
      required: [hosts]
      properties:
        hosts:
          type: array
          items: { $ref: "#/components/schemas/Host" }
        next: { type: string, description: The `after` of the next page. Absent on the last. }

    Host:
      description: |
        A machine that has enrolled, or whose measurements were imported. It has a `clone_addr`
        while another machine, at that address, calls with its identity and is refused.
      type: object
      required: [id, agent, live]
      properties:
        id: { type: string }
        agent: { type: boolean, description: Whether the host has enrolled. }
        live: { type: boolean, description: Whether its agent was heard from in the last 60 seconds. }
        last_seen: { type: string, format: date-time, x-omitzero: true }
        addr: { $ref: "#/components/schemas/Addr" }
        public_addr: { $ref: "#/components/schemas/Addr" }
        network: { type: string }
        cluster: { type: string, description: "Its leaf cluster in the current version, if any." }
        state: { $ref: "#/components/schemas/HostState" }
        paths_hidden: { type: boolean, description: Whether its agent says that its traces show no routers. }
        unvouched: { type: boolean, description: "True if only its agent says that it has `addr`, so that no one probes it there." }
        moved_at: { type: string, format: date-time, x-omitzero: true, description: "When it last moved, or was found misplaced. What was measured earlier is not used." }
        clone_addr: { $ref: "#/components/schemas/Addr" }

    HostState:
      description: |
        A `silent` agent has not called for a minute, and keeps its cluster. A `departed` one
        has been away so long that it has none. An `imported` host has no agent.
      type: string
      enum: [live, silent, departed, imported]
      x-enum-varnames: [HostLive, HostSilent, HostDeparted, HostImported]

    HostDetail:
      description: A host, its place, and what it has measured.
      type: object
      required: [host, version, tiers, traces, pings]
      properties:
        host: { $ref: "#/components/schemas/Host" }
        version: { type: integer, format: int64 }
        tiers:
          description: Its cluster at each tier, from the root to the leaf, without the members.
          type: array
          items: { $ref: "#/components/schemas/Cluster" }
        reason: { type: string, description: Why it is in no cluster. }
        labels:
          description: Its labels, from all sources.
          type: object
          additionalProperties: { type: string }
        traces:
          description: Its newest trace to each of up to 25 targets.
          type: array
          x-go-type: "[]measure.Trace"
          items: { $ref: "#/components/schemas/Trace" }
        pings:
          description: Its newest ping to each of up to 100 targets, but for those of audits.
          type: array
          x-go-type: "[]measure.Ping"
          items: { $ref: "#/components/schemas/Ping" }

    Role:
      description: |
        What a token may do. An `admin` manages all. An `enrolment` token only enrols agents,
        and a `reader` only reads. A `node` reads and joins overlays. An `agent` acts as its host.
      type: string
      enum: [admin, enrolment, reader, node, agent]
      x-enum-varnames: [RoleAdmin, RoleEnrolment, RoleReader, RoleNode, RoleAgent]

    TokenRequest:
      description: A token to be made.
      type: object
      required: [role, name]
      properties:
        role: { $ref: "#/components/schemas/Role" }
        name: { type: string, description: "What it is for: one line of text, of at most 255 bytes." }
        host: { type: string, description: "For a `node`: the only host that it may join overlays as." }
        lifetime_s: { type: integer, format: int64, minimum: 0, x-go-name: LifetimeSeconds, description: The seconds after which it expires. By default it never does. }

    Token:
      description: A stored token.
      type: object
      required: [id, role, name, created_at]
      properties:
        id: { type: integer, format: int64 }
        role: { $ref: "#/components/schemas/Role" }
        name: { type: string }
        host: { type: string, description: The host that it is bound to. }
        created_at: { type: string, format: date-time }
        expires_at: { type: string, format: date-time, x-omitzero: true, description: Absent if it never expires. }
        last_used_at: { type: string, format: date-time, x-omitzero: true, description: Absent if it has not been used. Calls to other replicas show within a minute. }
        rotating: { type: boolean, description: True for an agent's token that its agent has yet to exchange for another. }

    NewToken:
      description: A token that has just been made.
      type: object
      required: [token, secret]
      properties:
        token: { $ref: "#/components/schemas/Token" }
        secret: { type: string, description: What its bearer sends. It is not shown again. }

    TokenList:
      description: Some of the stored tokens.
      type: object
      required: [tokens]
      properties:
        tokens:
          type: array
          items: { $ref: "#/components/schemas/Token" }

    RotationRequest:
      description: Whose tokens to rotate. It has one of the two members.
      type: object
      properties:
        host: { type: string }
        all: { type: boolean, description: True for every agent. }

    Rotation:
      description: A rotation that has begun.
      type: object
      required: [agents]
      properties:
        agents: { type: integer, description: How many agents are to take a new token. }

    Challenge:
      description: An agent's proof that it has a token.
      type: object
      required: [host, nonce, proof]
      properties:
        host: { type: string }
        nonce: { type: string, description: A random text that is used once. }
        proof: { type: string, format: byte, description: "The HMAC-SHA256 of `agent:` and the nonce, whose key is the SHA-256 of the token." }

    Proof:
      description: The server's proof that it issued the token.
      type: object
      required: [proof]
      properties:
        proof: { type: string, format: byte, description: "The same HMAC, of `server:` and the nonce." }

    Application:
      description: A node's request to be in an overlay.
      type: object
      required: [host, addr, public_key]
      properties:
        host: { type: string }
        addr: { $ref: "#/components/schemas/AddrPort" }
        public_key: { type: string, format: byte, description: The 32 bytes of an Ed25519 key. }

    Admission:
      description: What a node needs to join an overlay.
      type: object
      required: [certificate, authority, contacts]
      properties:
        certificate:
          description: |
            X.509 in DER, for both ends of a TLS connection, valid for a week. The subject's
            common name is the host id, and its one organisational unit is the overlay.
          type: string
          format: byte
        authority: { type: string, format: byte, description: "The certificate, in DER, that signs those of all nodes." }
        contacts:
          description: |
            Up to 16 other members: the one of longest standing, and then that of each of the
            host's clusters and a few at random, from its leaf upwards.
          type: array
          items: { $ref: "#/components/schemas/Contact" }
        founder: { type: boolean, description: True for the member of longest standing. }

    Contact:
      description: A member of an overlay.
      type: object
      required: [host, addr, tiers]
      properties:
        host: { type: string }
        addr: { $ref: "#/components/schemas/AddrPort" }
        tiers:
          description: Its clusters, from the root to the leaf. Empty if it has none.
          type: array
          items: { $ref: "#/components/schemas/Tier" }

    AddrPort:
      description: The address and TCP port at which other nodes reach a node.
      type: string
      example: 203.0.113.5:7400
      x-go-type: netip.AddrPort

    Report:
      description: |
        How good one version is, by pings that no algorithm was given. A figure that was not
        measured is null, and `unknown` says why.
      type: object
      required: [version, created_at, hosts, audit, served, baselines]
      properties:
        version: { type: integer, format: int64 }
        created_at: { type: string, format: date-time }
        hosts: { type: integer, description: "All hosts of the version, placed or not." }
        audit: { $ref: "#/components/schemas/Audit" }
        unknown: { type: string, description: "What the report cannot say, and why." }
        served: { $ref: "#/components/schemas/Score" }
        baselines:
          description: Other algorithms, asked for the same number of clusters and judged by the same pings.
          type: array
          items: { $ref: "#/components/schemas/Score" }
        by_cluster:
          description: The leaves of the served version, the largest first.
          type: array
          items: { $ref: "#/components/schemas/ClusterScore" }
        worst_hosts:
          description: Up to 20 of the scored hosts that have false fellows, the worst first.
          type: array
          items: { $ref: "#/components/schemas/HostScore" }

    Audit:
      description: What a report rests on.
      type: object
      required: [method, hosts, scored_hosts, pings, answered, budget]
      properties:
        method:
          type: string
          enum: [none, all-pairs, sample]
          x-enum-varnames: [AuditNone, AuditAllPairs, AuditSample]
        hosts: { type: integer, description: The live hosts that took part. }
        scored_hosts: { type: integer, description: Those whose fellows were judged. }
        pings: { type: integer }
        answered: { type: integer, description: The pings that gave an RTT. }
        budget: { type: integer, description: "The most pings for each host, on average." }

    Score:
      description: The measures of one algorithm's clusters.
      type: object
      required: [algorithm, clusters, alone, probes_per_host, fcr, fcr_low, fcr_high, intra_ms, gain_ratio, davies_bouldin]
      properties:
        algorithm: { type: string }
        clusters: { type: integer }
        alone: { type: number, format: double, description: The share of hosts that have no fellow. }
        probes_per_host: { type: number, format: double, description: The traces and pings that it used. }
        fcr: { type: number, format: double, nullable: true, x-go-type-skip-optional-pointer: false, x-go-name: FCR, description: The false clustering rate. }
        fcr_low: { type: number, format: double, nullable: true, x-go-type-skip-optional-pointer: false, x-go-name: FCRLow, description: The lower end of its 95% interval. }
        fcr_high: { type: number, format: double, nullable: true, x-go-type-skip-optional-pointer: false, x-go-name: FCRHigh, description: The upper end. }
        intra_ms: { type: number, format: double, nullable: true, x-go-type-skip-optional-pointer: false, x-go-name: IntraMS, description: The mean RTT to a fellow. }
        gain_ratio: { type: number, format: double, nullable: true, x-go-type-skip-optional-pointer: false, description: The mean RTT to others over that to fellows. }
        davies_bouldin: { type: number, format: double, nullable: true, x-go-type-skip-optional-pointer: false, description: Lower is better. }
        sample_hosts:
          type: integer
          description: |
            Set if the score is that of a sample of so many hosts. A large fleet's baselines are run on a
            sample, and the first of them is then the served algorithm on that same sample.

    ClusterScore:
      description: The measures of one leaf, as in a Score.
      type: object
      required: [id, size, scored_hosts, probes_per_host, fcr, intra_ms, gain_ratio, davies_bouldin]
      properties:
        id: { type: string }
        size: { type: integer }
        scored_hosts: { type: integer }
        probes_per_host: { type: number, format: double }
        fcr: { type: number, format: double, nullable: true, x-go-type-skip-optional-pointer: false, x-go-name: FCR }
        intra_ms: { type: number, format: double, nullable: true, x-go-type-skip-optional-pointer: false, x-go-name: IntraMS }
        gain_ratio: { type: number, format: double, nullable: true, x-go-type-skip-optional-pointer: false }
        davies_bouldin: { type: number, format: double, nullable: true, x-go-type-skip-optional-pointer: false }

    HostScore:
      description: How well one host is placed.
      type: object
      required: [host, cluster, fcr, intra_ms]
      properties:
        host: { type: string }
        cluster: { type: string }
        fcr: { type: number, format: double, x-go-name: FCR }
        intra_ms: { type: number, format: double, x-go-name: IntraMS }
        nearer_cluster: { type: string, description: "A leaf whose members are nearer to it on average, if there is one." }

    ReportList:
      description: Some of the stored reports.
      type: object
      required: [reports]
      properties:
        reports:
          type: array
          items: { $ref: "#/components/schemas/Report" }

    Labels:
      description: A host's labels, as an object from keys to values. Each is one line of at most 255 characters, and keys have no case.
      type: object
      additionalProperties: { type: string }
      x-go-type: label.Set
      x-go-type-import: { path: github.com/tracecluster/tracecluster/internal/topology/label }

    LabelSource:
      description: Where labels come from. Of two values for one key, `table` wins over `kubernetes`, and that over `agent`.
      type: string
      enum: [table, kubernetes, agent]
      x-enum-varnames: [FromTable, FromKubernetes, FromAgent]

    LabelTable:
      description: The labels of some hosts, from one source. By default that is `table`.
      type: object
      required: [hosts]
      properties:
        source: { $ref: "#/components/schemas/LabelSource" }
        hosts:
          description: The `Labels` of each host, by its id.
          type: object
          additionalProperties: { $ref: "#/components/schemas/Labels" }

    AgentLabels:
      description: All the labels that an agent gives its host.
      type: object
      required: [labels]
      properties:
        labels: { $ref: "#/components/schemas/Labels" }

    LabelReceipt:
      description: What became of some labels.
      type: object
      required: [changed]
      properties:
        changed: { type: integer, description: The hosts whose labels are not as they were. }
        absent:
          description: The hosts that were given labels and are not in the current version.
          type: array
          items: { type: string }

    Naming:
      description: The operator's name for a cluster, or for the level at a tier. It has one of those two members.
      type: object
      required: [name]
      properties:
        cluster: { type: string, description: A cluster's id. }
        tier: { type: integer, minimum: 0, x-go-type-skip-optional-pointer: false }
        name: { type: string, description: "One line of at most 255 characters. If it is empty, the labels decide again." }

    Renaming:
      description: A host's new id.
      type: object
      required: [to]
      properties:
        to: { type: string }

    Drift:
      description: The labels, checked against one version.
      type: object
      required: [version, hosts, proposed, checked, doubts]
      properties:
        version: { type: integer, format: int64 }
        hosts:
          type: array
          items: { $ref: "#/components/schemas/Contradiction" }
        proposed:
          type: array
          items: { $ref: "#/components/schemas/Proposal" }
        checked:
          description: The keys that describe a tier, from the root down. No other label is checked.
          type: array
          items: { type: string }
        doubts:
          description: What the network cannot decide, in sentences.
          type: array
          items: { type: string }

    Contradiction:
      description: A label that the network contradicts.
      type: object
      required: [host, key, declared, measured, cluster]
      properties:
        host: { type: string }
        key: { type: string }
        declared: { type: string, description: The host's own value. }
        measured: { type: string, description: "The value of the hosts that it sits with or, if they agree on none, the id of their cluster." }
        cluster: { type: string, description: The id of that cluster. }

    Proposal:
      description: A label that a host lacks, and the hosts that it sits with have.
      type: object
      required: [host, key, measured, cluster]
      properties:
        host: { type: string }
        key: { type: string }
        measured: { type: string }
        cluster: { type: string }

    Revision:
      description: Tells one state of the named tree from any other.
      type: object
      required: [revision]
      properties:
        revision: { type: string, description: "Opaque. It changes with the version, the estimates, the labels and the names." }
        silent:
          description: The hosts whose agents have stopped calling. No call ends early for a change in these.
          type: array
          items: { type: string }

    Topology:
      description: The named tree and its hosts.
      type: object
      required: [version, revision, clusters, hosts]
      properties:
        version: { type: integer, format: int64 }
        revision: { type: string }
        levels:
          description: The name of each tier from the root down, which is empty if it has none.
          type: array
          items: { type: string }
        clusters:
          description: The root first, and parents before their children.
          type: array
          items: { $ref: "#/components/schemas/TopologyCluster" }
        hosts:
          type: array
          items: { $ref: "#/components/schemas/TopologyHost" }

    TopologyCluster:
      description: A cluster of the named tree. A leaf has the `Coordinates` of one of its hosts.
      type: object
      required: [id]
      properties:
        id: { type: string }
        parent: { type: string }
        name: { type: string }
        rtt_ms: { type: number, x-go-name: RTT, x-go-type: measure.RTT, x-go-type-import: { path: github.com/tracecluster/tracecluster/measure }, x-omitzero: true, description: The estimated mean RTT between members. }
        vector:
          type: array
          items: { type: number, format: double }
        height_ms: { type: number, format: double, x-go-name: HeightMS }

    TopologyHost:
      description: A host of the named tree. An address that only its agent vouches for is left out.
      type: object
      required: [id]
      properties:
        id: { type: string }
        cluster: { type: string, description: Its leaf. Absent if it is unplaced. }
        addr: { $ref: "#/components/schemas/Addr" }
        public_addr: { $ref: "#/components/schemas/Addr" }
        network: { type: string }
        labels: { $ref: "#/components/schemas/Labels" }

    Question:
      description: A question about where hosts are. The body has at most 16 MiB.
      type: object
      properties:
        among:
          description: |
            The candidates: host ids, addresses, and `KEY=VALUE` for all the hosts with a label. Without
            this member they are all placed hosts. Ties go to the earlier.
          type: array
          items: { type: string }
          x-omitempty: false
          x-omitzero: true
        labels: { $ref: "#/components/schemas/Labels" }
        count: { type: integer, minimum: 0, description: "How many hosts to choose. For `rank` it is the most, and 0 means all." }
        from: { type: string, description: "For `rank`: a host id or an address." }

    Choice:
      description: The answer to a question. Only candidates that have all its `labels` are in it.
      type: object
      required: [version, hosts, reason, places]
      properties:
        version: { type: integer, format: int64 }
        hosts:
          description: The chosen candidates, as the question wrote them.
          type: array
          items: { type: string }
        reason: { type: string, description: "Why these, in a sentence." }
        places:
          description: One for each of `hosts`.
          type: array
          items: { $ref: "#/components/schemas/Place" }
        left_out:
          description: The candidates that `pack` and `spread` did not use because their leaf is unknown, or their agent silent.
          type: array
          items: { $ref: "#/components/schemas/Place" }

    Place:
      description: Where a candidate is.
      type: object
      required: [host]
      properties:
        host: { type: string }
        cluster: { type: string, description: "The id of the lowest cluster that it is known to be in. Absent if its place is unknown." }
        path:
          description: "The names of its clusters below the root, or their ids where they have none."
          type: array
          items: { type: string }
        rtt_ms: { type: number, x-go-name: RTT, x-go-type: measure.RTT, x-go-type-import: { path: github.com/tracecluster/tracecluster/measure }, x-omitzero: true, description: "For `rank`: the measured or estimated RTT." }
        reason: { type: string }

    WatchReport:
      description: An agent's summaries, the oldest first.
      type: object
      required: [sent_at, summaries]
      properties:
        sent_at: { type: string, format: date-time, description: "The agent's time, by which the server corrects those of the summaries." }
        summaries:
          type: array
          maxItems: 30
          items: { $ref: "#/components/schemas/WatchSummary" }

    WatchSummary:
      description: What an agent's watches found in one period.
      type: object
      required: [time, flow, samples]
      properties:
        time: { type: string, format: date-time, description: The end of the period. }
        flow: { type: integer, format: uint32, description: It changes when the agent's packets may take other ways through load balancers. }
        samples:
          type: array
          maxItems: 16
          items: { $ref: "#/components/schemas/WatchSample" }

    WatchSample:
      description: What one watch found.
      type: object
      required: [target, addr, sent, received]
      properties:
        target: { type: string }
        addr: { $ref: "#/components/schemas/Addr" }
        sent: { type: integer, minimum: 0, maximum: 1000 }
        received: { type: integer, minimum: 0, maximum: 1000 }
        min_rtt_ms: { type: number, x-go-name: MinRTT, x-go-type: measure.RTT, x-omitzero: true, description: "The least RTT." }
        hops:
          description: The routers of a new trace, if there is one. A silent router is the empty string.
          type: array
          maxItems: 32
          x-omitzero: true
          x-omitempty: false
          items: { $ref: "#/components/schemas/Addr" }

    WatchPlan:
      description: What an agent is to watch.
      type: object
      required: [every_ms, watches]
      properties:
        every_ms: { type: integer, format: int64, x-go-name: EveryMS, description: "The time from one summary to the next, or 0 if the server does not watch." }
        watches:
          type: array
          maxItems: 16
          items: { $ref: "#/components/schemas/Watch" }

    Watch:
      description: A host to send echo requests to, on one flow.
      type: object
      required: [target, addr]
      properties:
        target: { type: string }
        addr: { $ref: "#/components/schemas/Addr" }
        doubted: { type: boolean, description: Whether the server wants more echoes and a new trace. }

    IncidentList:
      description: Some incidents.
      type: object
      required: [incidents]
      properties:
        incidents:
          type: array
          items: { $ref: "#/components/schemas/Incident" }

    Incident:
      description: One fault in the network.
      type: object
      x-go-type: incident.Incident
      x-go-type-import: { path: github.com/tracecluster/tracecluster/incident }
      required: [id, kind, start, suspects, hosts, evidence]
      properties:
        id: { type: string }
        kind: { type: string, description: "`loss`, `delay`, `outage` or `reroute`. It may change while the incident lasts." }
        start: { type: string, format: date-time }
        end: { type: string, format: date-time, description: Absent while it lasts. }
        suspects:
          description: The likeliest first. There are none if no router that the traces show explains it.
          type: array
          items: { $ref: "#/components/schemas/Suspect" }
        hosts:
          description: The hosts behind the first suspect whose paths suffer.
          type: array
          items: { type: string }
        clusters:
          description: The largest clusters of which most hosts are among those.
          type: array
          items: { type: string }
        evidence: { type: string, description: "What was seen, and what is in doubt." }
        paths:
          type: array
          items: { $ref: "#/components/schemas/IncidentPath" }
        series:
          type: array
          items: { $ref: "#/components/schemas/IncidentPoint" }

    Suspect:
      description: A router or a link, or several that no path tells apart.
      type: object
      required: [addrs, link, likelihood]
      properties:
        addrs:
          type: array
          items: { $ref: "#/components/schemas/Addr" }
        link: { type: boolean, description: True if other paths clear the routers at its ends. }
        likelihood: { type: number, description: Its share of 1 among the explanations that were weighed. }

    IncidentPath:
      description: One of the paths that suffer.
      type: object
      required: [source, target]
      properties:
        source: { type: string }
        target: { type: string }
        addr: { $ref: "#/components/schemas/Addr" }
        hops:
          description: Its routers before the fault. A silent one is the empty string.
          type: array
          items: { $ref: "#/components/schemas/Addr" }
        detour:
          description: Its routers after a reroute.
          type: array
          items: { $ref: "#/components/schemas/Addr" }

    IncidentPoint:
      description: The paths through the first suspect, from one time until the next point's.
      type: object
      required: [time, sent, lost]
      properties:
        time: { type: string, format: date-time }
        sent: { type: integer }
        lost: { type: integer }
        rise_ms: { type: number, description: "How far their RTTs were above normal, on average." }

    RouterList:
      description: The routers of the highest betweenness.
      type: object
      required: [total, routers]
      properties:
        total: { type: integer, description: The number of all routers. }
        routers:
          type: array
          items: { $ref: "#/components/schemas/Router" }

    Router:
      description: The addresses that the traces show to be one router.
      type: object
      required: [addrs, level, betweenness, cut_off]
      properties:
        addrs:
          type: array
          items: { $ref: "#/components/schemas/Addr" }
        level: { type: integer, description: "The fewest hops from any host, which is 1 for a gateway." }
        betweenness: { type: number, format: double, description: In the graph of hosts and routers. }
        cut_off:
          description: The hosts that no known link would join to the largest part of the fleet without it.
          type: array
          items: { type: string }

    History:
      description: The watches that enter or leave a cluster, over time.
      type: object
      required: [step_s, points]
      properties:
        step_s: { type: integer, x-go-name: StepSeconds }
        points:
          type: array
          items: { $ref: "#/components/schemas/HistoryPoint" }

    HistoryPoint:
      description: One step of a history.
      type: object
      required: [time, sent, lost]
      properties:
        time: { type: string, format: date-time }
        sent: { type: integer, format: int64 }
        lost: { type: integer, format: int64 }
        rtt_ms: { type: number, x-go-name: RTT, x-go-type: measure.RTT, x-omitzero: true, description: "The mean of the least RTTs." }
        rise_ms: { type: number, format: double, x-go-name: RiseMS, description: How far that is above their normal. }

    RemeasureRequest:
      description: A host or a cluster.
      type: object
      properties:
        host: { type: string }
        cluster: { type: string }

    Remeasurement:
      description: What will be measured again.
      type: object
      required: [hosts]
      properties:
        hosts: { type: integer, description: The number of hosts that have a live agent. }

    Addr:
      description: An IPv4 or IPv6 address.
      type: string
      example: 203.0.113.5
      x-go-type: netip.Addr
      x-go-type-import: { path: net/netip }
      x-omitzero: true

    Probe:
      description: A request for one measurement, whose answer repeats `target` and `target_host`.
      type: object
      x-go-type: measure.Probe
      x-go-type-import: { path: github.com/tracecluster/tracecluster/measure }
      required: [kind, source, target]
      properties:
        kind:
          type: string
          description: "`trace`, `ping` (3 echo requests) or `landmark` (10). Later releases may add kinds."
        source: { type: string }
        target: { $ref: "#/components/schemas/Addr" }
        target_host: { type: string }

    Measurement:
      description: A trace, a ping or an alias.
      x-go-type: measure.Measurement
      oneOf:
        - $ref: "#/components/schemas/Trace"
        - $ref: "#/components/schemas/Ping"
        - $ref: "#/components/schemas/Alias"

    Origin:
      description: Who measured, and when.
      type: object
      x-go-type: measure.Origin
      required: [source]
      properties:
        source: { type: string, description: The host id. }
        source_addr: { $ref: "#/components/schemas/Addr" }
        public_addr: { $ref: "#/components/schemas/Addr" }
        network: { type: string }
        time: { type: string, format: date-time }

    Trace:
      description: The path from a host towards a target.
      x-go-type: measure.Trace
      allOf:
        - $ref: "#/components/schemas/Origin"
        - type: object
          required: [type]
          properties:
            type: { type: string, enum: [trace] }
            target: { $ref: "#/components/schemas/Addr" }
            target_name: { type: string }
            reached: { type: boolean }
            target_rtt_ms: { type: number, minimum: 0, maximum: 10000 }
            stop:
              type: string
              description: "`reached`, `unreachable`, `gap`, `loop`, `max-ttl`, `refused` or `error`."
            hops:
              description: In rising order of TTL. A silent hop has no replies.
              type: array
              items:
                type: object
                required: [ttl]
                properties:
                  ttl: { type: integer, minimum: 1, maximum: 255 }
                  inferred: { type: boolean, description: Copied from another trace of the same host. }
                  replies:
                    type: array
                    maxItems: 128
                    items:
                      type: object
                      required: [addr]
                      properties:
                        addr: { $ref: "#/components/schemas/Addr" }
                        rtt_ms: { type: number, minimum: 0, maximum: 10000 }
                        unreachable: { type: boolean }
                        mpls: { type: array, maxItems: 32, items: { type: integer } }

    Ping:
      description: A series of echo requests to `target`, `target_host` or both.
      x-go-type: measure.Ping
      allOf:
        - $ref: "#/components/schemas/Origin"
        - type: object
          required: [type]
          properties:
            type: { type: string, enum: [ping] }
            target: { $ref: "#/components/schemas/Addr" }
            target_host: { type: string }
            sent: { type: integer, minimum: 0 }
            received: { type: integer, minimum: 0 }
            min_rtt_ms: { type: number, minimum: 0, maximum: 10000 }
            mean_rtt_ms: { type: number, minimum: 0, maximum: 10000, description: The mean of the middle 60%. }
            reply_ttl: { type: integer, minimum: 1, maximum: 255, description: The TTL that the replies arrived with. }
            error: { type: string, description: "Why the host could not, or would not, send." }

    Alias:
      description: Addresses that belong to one router.
      x-go-type: measure.Alias
      allOf:
        - $ref: "#/components/schemas/Origin"
        - type: object
          required: [type, addrs]
          properties:
            type: { type: string, enum: [alias] }
            method: { type: string, description: "`source` or `ip-id`." }
            addrs:
              type: array
              minItems: 2
              maxItems: 64
              items: { $ref: "#/components/schemas/Addr" }
