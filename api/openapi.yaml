openapi: 3.0.3
info:
  title: tracecluster
  version: "1"
  description: |
    Measurements go in, and clusters of hosts that are close to each other come out.

    Errors are RFC 9457 problem documents. Later releases may add members to any
    object, so ignore those you do not know.
  license:
    name: Apache-2.0

security:
  - token: []

paths:
  /v1/measurements:
    post:
      operationId: uploadMeasurements
      summary: Store measurements
      description: |
        The body is a JSON array, JSON lines or a single object, whatever the
        Content-Type, of at most 16 MiB and 10,000 records. Either all records are
        stored or none is, and the answer comes once they are committed. A
        measurement that is sent twice counts once.

        An agent's token uploads for its own host only. The administrator's token
        uploads for any source, and a source not yet known becomes an imported host.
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
      description: Needs the administrator's token.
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
        default: { $ref: "#/components/responses/Failure" }

  /v1/hosts:
    get:
      operationId: listHosts
      summary: The known hosts, in byte order of their ids
      description: Needs the administrator's token.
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
      responses:
        "200":
          description: One page.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/HostPage" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/hosts/{id}/cluster:
    get:
      operationId: getHostCluster
      summary: A host's cluster
      description: |
        An agent's token reads its own host only. The status is 404 if the host is
        unknown or in no cluster, and the problem's detail says which.
      parameters:
        - name: id
          in: path
          required: true
          description: The host id, percent-encoded. Write the ids `.` and `..` with `%2E`.
          schema: { type: string }
      responses:
        "200":
          description: The host's place in the current version.
          content:
            application/json:
              schema: { $ref: "#/components/schemas/Placement" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/agents:
    post:
      operationId: enrolAgent
      summary: Enrol an agent
      description: |
        Trades the administrator's token for one that acts only as the given host.
        Enrolling a host again keeps its measurements and replaces its token.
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
      description: |
        Needs an agent's token. Tells the server that the agent is alive and where it
        is, and answers as soon as there are probes for it, or with none after `wait`.

        The server notes the public address that the call comes from.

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

  /:
    get:
      operationId: getIndex
      summary: Where to look, for people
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

  responses:
    OK:
      description: The word "ok".
      content:
        text/plain:
          schema: { type: string }
    Failure:
      description: |
        400 for bad input, 401 for a missing or unknown token, 403 for a token that
        may not do this, 404, 413 for a body past the limits, and 503 with
        Retry-After when the database fails.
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

    Assignment:
      description: The probes that the server awaits from an agent, or the first 100 of them.
      type: object
      required: [probes]
      properties:
        probes:
          type: array
          items: { $ref: "#/components/schemas/Probe" }

    Placement:
      description: A host's cluster in one version.
      type: object
      required: [host, cluster, version, settled]
      properties:
        host: { type: string }
        cluster: { type: string, description: The id of the host's leaf cluster. }
        version: { type: integer, format: int64 }
        settled: { $ref: "#/components/schemas/Settled" }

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
        id: { type: string, description: Opaque. }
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
      description: A machine that has enrolled, or whose measurements were imported.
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
