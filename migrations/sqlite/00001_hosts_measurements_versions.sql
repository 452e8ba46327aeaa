-- The Postgres file of the same name explains these tables.

-- +goose Up
CREATE TABLE hosts (
    id          text NOT NULL PRIMARY KEY,
    addr        text NOT NULL,
    public_addr text NOT NULL,
    network     text NOT NULL,
    created_at  integer NOT NULL,
    last_seen   integer
) STRICT;

CREATE TABLE tokens (
    id         integer PRIMARY KEY AUTOINCREMENT,
    hash       blob NOT NULL UNIQUE,
    role       text NOT NULL,
    host_id    text UNIQUE REFERENCES hosts ON DELETE CASCADE,
    created_at integer NOT NULL
) STRICT;

CREATE TABLE measurements (
    measured_at integer NOT NULL,
    digest      blob NOT NULL,
    host_id     text NOT NULL,
    received_at integer NOT NULL,
    body        text NOT NULL,
    PRIMARY KEY (measured_at, digest)
) STRICT;

CREATE TABLE probes (
    host_id     text NOT NULL REFERENCES hosts ON DELETE CASCADE,
    target      text NOT NULL,
    kind        text NOT NULL,
    target_host text NOT NULL,
    deadline    integer NOT NULL,
    PRIMARY KEY (host_id, target, kind, target_host)
) STRICT;
CREATE INDEX probes_by_deadline ON probes (deadline);

CREATE TABLE changes (
    id      integer PRIMARY KEY AUTOINCREMENT,
    made_at integer NOT NULL
) STRICT;

CREATE TABLE progress (
    runs     integer NOT NULL,
    awaiting integer NOT NULL
) STRICT;
INSERT INTO progress VALUES (0, false);

CREATE TABLE versions (
    number     integer PRIMARY KEY,
    created_at integer NOT NULL,
    digest     blob NOT NULL,
    tree       text NOT NULL
) STRICT;
