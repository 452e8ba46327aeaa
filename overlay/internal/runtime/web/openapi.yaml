openapi: 3.0.3
info:
  title: tracecluster overlay node
  version: "1"
  description: |
    What `overlay-node run` serves on `--http`. On loopback no token is needed unless
    `--http-token` is given. A parameter or a conditional header that an operation does not
    list is refused with 400. Names in paths are percent-encoded, and have 1 to 1,024 bytes.
security:
  - {}
  - bearer: []

paths:
  /healthz:
    get:
      operationId: getHealth
      summary: Whether the process answers
      security: []
      responses:
        "200": { $ref: "#/components/responses/Text" }

  /readyz:
    get:
      operationId: getReadiness
      summary: Whether the node is admitted, has joined, and can answer reads
      security: []
      responses:
        "200": { $ref: "#/components/responses/Text" }
        default: { $ref: "#/components/responses/Failure" }

  /metrics:
    get:
      operationId: getMetrics
      summary: Metrics for Prometheus
      responses:
        "200": { $ref: "#/components/responses/Text" }
        default: { $ref: "#/components/responses/Failure" }

  /openapi.yaml:
    get:
      operationId: getOpenAPI
      summary: This document
      responses:
        "200":
          description: The document.
          content:
            application/yaml: {}
        default: { $ref: "#/components/responses/Failure" }

  /v1/node:
    get:
      operationId: getNode
      summary: The node's state
      responses:
        "200":
          description: The node.
          content:
            application/json:
              schema:
                allOf:
                  - $ref: "#/components/schemas/Member"
                  - type: object
                    required: [overlay, ready, tiers, keys, repairing, missing]
                    properties:
                      overlay: { type: string }
                      ready: { type: boolean }
                      tiers: { type: integer, description: "Its clusters, the root included." }
                      keys: { type: integer, description: "The keys that it holds, with deletions and the chunks of blobs." }
                      repairing: { type: boolean, description: "Whether some of them may have too few copies, or be misplaced." }
                      missing: { type: integer, description: The nodes that it knows of and that do not answer. }
        default: { $ref: "#/components/responses/Failure" }

  /v1/links:
    get:
      operationId: listLinks
      summary: The neighbours that the node routes through
      responses:
        "200":
          description: The links. They have `rtt_ms` where the overlay measures it.
          content:
            application/json:
              schema:
                type: object
                required: [links]
                properties:
                  links: { $ref: "#/components/schemas/Members" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/members:
    get:
      operationId: listMembers
      summary: The other nodes that this one knows to be up
      responses:
        "200":
          description: All of them, in an overlay of up to 32 nodes.
          content:
            application/json:
              schema:
                type: object
                required: [members]
                properties:
                  members: { $ref: "#/components/schemas/Members" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/owners/{key}:
    parameters: &keyParameters
      - { name: key, in: path, required: true, schema: { type: string } }
      - $ref: "#/components/parameters/Tier"
      - name: namespace
        in: query
        description: Puts the key on the nodes that a multicast to this namespace reaches. It is part of the key's name, and so is `bits`.
        schema: { type: string }
      - $ref: "#/components/parameters/Bits"
    get:
      operationId: findOwner
      summary: Look a key up
      responses:
        "200":
          description: The owner, and the path from this node to it.
          content:
            application/json:
              schema:
                type: object
                required: [owner, path]
                properties:
                  owner: { $ref: "#/components/schemas/Member" }
                  path: { $ref: "#/components/schemas/Members" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/keys/{key}:
    parameters: *keyParameters
    get:
      operationId: getKey
      summary: Read a key
      responses:
        "200": { $ref: "#/components/responses/Bytes" }
        default: { $ref: "#/components/responses/Failure" }
    put:
      operationId: putKey
      summary: Store a value of at most 1 MiB
      parameters:
        - $ref: "#/components/parameters/TTL"
      requestBody: { $ref: "#/components/requestBodies/Bytes" }
      responses:
        "204": { description: "Two nodes hold it, or one if the cluster has no other." }
        default: { $ref: "#/components/responses/Failure" }
    delete:
      operationId: deleteKey
      summary: Delete a key
      responses:
        "204": { description: "It is gone, whether or not it existed." }
        default: { $ref: "#/components/responses/Failure" }

  /v1/blobs:
    post:
      operationId: putBlob
      summary: Store a blob
      description: After a failure, a request with the same body goes on where the last one stopped.
      parameters:
        - $ref: "#/components/parameters/TTL"
        - name: progress
          in: query
          description: Asks for interim answers with the status 102, whose header `Blob-Stored` counts the bytes stored so far.
          schema: { type: boolean, default: false }
      requestBody: { $ref: "#/components/requestBodies/Bytes" }
      responses:
        "201":
          description: Each part of it is stored as a key is.
          headers:
            Location: { schema: { type: string } }
          content:
            application/json:
              schema:
                type: object
                required: [digest, size]
                properties:
                  digest: { $ref: "#/components/schemas/Digest" }
                  size: { type: integer, format: int64 }
        default: { $ref: "#/components/responses/Failure" }

  /v1/blobs/{digest}:
    parameters:
      - { name: digest, in: path, required: true, schema: { $ref: "#/components/schemas/Digest" } }
    get:
      operationId: getBlob
      summary: Read a blob, or ranges of it
      description: The ETag is the digest. If a part cannot be had once the body has begun, the body is cut short.
      parameters:
        - { name: Range, in: header, schema: { type: string } }
        - { name: If-Range, in: header, schema: { type: string } }
        - { name: If-Match, in: header, schema: { type: string } }
        - { name: If-None-Match, in: header, schema: { type: string } }
      responses:
        "200": { $ref: "#/components/responses/Bytes" }
        "206": { $ref: "#/components/responses/Bytes" }
        "304": { description: The caller has it. }
        default: { $ref: "#/components/responses/Failure" }
    delete:
      operationId: deleteBlob
      summary: Delete a blob, or what a failed upload has left of it
      responses:
        "204": { description: "It is gone, whether or not it existed." }
        default: { $ref: "#/components/responses/Failure" }

  /v1/multicast/{name}:
    parameters:
      - $ref: "#/components/parameters/Name"
    post:
      operationId: sendMulticast
      summary: Send at most 64 KiB to the nodes that are responsible for a namespace
      parameters:
        - $ref: "#/components/parameters/Tier"
        - $ref: "#/components/parameters/Bits"
        - { name: method, in: query, schema: { type: string, enum: [smart, tree, naive] } }
        - { name: degree, in: query, description: That of a tree., schema: { type: integer, enum: [2, 4, 8] } }
      requestBody: { $ref: "#/components/requestBodies/Bytes" }
      responses:
        "202": { description: The first of them has it. }
        default: { $ref: "#/components/responses/Failure" }
    get:
      operationId: pollMulticasts
      summary: The messages that this node has had for a namespace
      parameters: &pollParameters
        - { name: after, in: query, description: The `next` of the last answer., schema: { type: integer, default: 0 } }
        - { name: wait, in: query, description: "How long to wait for a message, up to 60s.", schema: { type: string, default: 0s } }
      responses:
        "200": { $ref: "#/components/responses/Page" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/objects/{name}:
    parameters:
      - $ref: "#/components/parameters/Name"
    put:
      operationId: publish
      summary: Announce that this host has a copy of an object
      responses:
        "204": { description: Each of the node's clusters has a pointer to it. }
        default: { $ref: "#/components/responses/Failure" }
    delete:
      operationId: unpublish
      summary: Withdraw this host's copy
      responses:
        "204": { description: No later search finds it. }
        default: { $ref: "#/components/responses/Failure" }
    get:
      operationId: locate
      summary: Find the nearest copies
      parameters:
        - $ref: "#/components/parameters/Copies"
      responses:
        "200": { $ref: "#/components/responses/Copies" }
        default: { $ref: "#/components/responses/Failure" }

  /v1/messages/{name}:
    parameters:
      - $ref: "#/components/parameters/Name"
    post:
      operationId: sendToObject
      summary: Send at most 64 KiB to the nearest copies of an object
      parameters:
        - $ref: "#/components/parameters/Copies"
      requestBody: { $ref: "#/components/requestBodies/Bytes" }
      responses:
        "200": { $ref: "#/components/responses/Copies" }
        default: { $ref: "#/components/responses/Failure" }
    get:
      operationId: pollMessages
      summary: The messages that this node has had for its copy
      parameters: *pollParameters
      responses:
        "200": { $ref: "#/components/responses/Page" }
        default: { $ref: "#/components/responses/Failure" }

components:
  securitySchemes:
    bearer: { type: http, scheme: bearer }

  parameters:
    Name: { name: name, in: path, required: true, schema: { type: string } }
    Tier:
      name: tier
      in: query
      description: One of the node's own clusters, by its number from the root, or `leaf`.
      schema: { type: string, default: "0" }
    Bits:
      name: bits
      in: query
      description: The namespace is one part in 2^bits of the key space.
      schema: { type: integer, minimum: 0, maximum: 32, default: 4 }
    TTL:
      name: ttl
      in: query
      description: The time after which it expires, such as 90s or 24h.
      schema: { type: string }
    Copies: { name: copies, in: query, schema: { type: integer, minimum: 1, maximum: 8, default: 1 } }

  requestBodies:
    Bytes:
      content:
        "*/*":
          schema: { type: string, format: binary }

  responses:
    Text:
      description: Plain text.
      content:
        text/plain: {}
    Bytes:
      description: The bytes that were stored.
      content:
        application/octet-stream:
          schema: { type: string, format: binary }
    Copies:
      description: The copies, the nearest first.
      content:
        application/json:
          schema:
            type: object
            required: [copies]
            properties:
              copies: { $ref: "#/components/schemas/Members" }
    Page:
      description: Up to 100 messages.
      content:
        application/json:
          schema:
            type: object
            required: [messages, next, missed]
            properties:
              messages:
                type: array
                items:
                  type: object
                  required: [seq, from, body]
                  properties:
                    seq: { type: integer, format: int64 }
                    from: { $ref: "#/components/schemas/Member" }
                    body: { type: string, format: byte }
              next: { type: integer, format: int64 }
              missed: { type: boolean, description: Whether messages after the one asked for are gone. }
    Failure:
      description: |
        An RFC 9457 problem document. 507 means that the nodes are full, and that nothing was
        stored. 503 means that a later attempt may succeed, and that a write may or may not take effect.
      content:
        application/problem+json:
          schema:
            type: object
            required: [title, status, detail]
            properties:
              title: { type: string }
              status: { type: integer }
              detail: { type: string }

  schemas:
    Digest: { type: string, pattern: "^sha256:[0-9a-fA-F]{64}$" }
    Members:
      type: array
      items: { $ref: "#/components/schemas/Member" }
    Member:
      type: object
      required: [id, addr]
      properties:
        id: { type: string, description: Sixteen hexadecimal digits. }
        addr: { type: string, description: Where other nodes reach it. }
        host: { type: string, description: "The server's id of its host, where that is known." }
        cluster: { type: string, description: "The id of its leaf cluster, where that is known." }
        rtt_ms: { type: number, description: "The RTT from this node, where that is measured." }
