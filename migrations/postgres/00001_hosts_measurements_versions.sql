-- Times are milliseconds since 1970, and an unknown address is '', so that the
-- same statements run on Postgres and on SQLite.

-- +goose Up
CREATE TABLE hosts (
    id          text COLLATE "C" PRIMARY KEY,
    addr        text NOT NULL,
    public_addr text NOT NULL,
    network     text NOT NULL,
    created_at  bigint NOT NULL,
    last_seen   bigint -- NULL unless an agent has enrolled
);

CREATE TABLE tokens (
    id         bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    hash       bytea NOT NULL UNIQUE,
    role       text NOT NULL,
    host_id    text COLLATE "C" UNIQUE REFERENCES hosts ON DELETE CASCADE,
    created_at bigint NOT NULL
);

-- The key follows from the body alone, so a repeat conflicts. It starts with
-- the time, so old rows form one range, and the table can be partitioned by it.
CREATE TABLE measurements (
    measured_at bigint NOT NULL, -- 0 if the measurement does not say
    digest      bytea NOT NULL,
    host_id     text COLLATE "C" NOT NULL,
    received_at bigint NOT NULL,
    body        text NOT NULL,
    PRIMARY KEY (measured_at, digest)
);

-- A probe is outstanding until its deadline, and given up after it.
CREATE TABLE probes (
    host_id     text COLLATE "C" NOT NULL REFERENCES hosts ON DELETE CASCADE,
    target      text NOT NULL,
    kind        text NOT NULL,
    target_host text NOT NULL,
    deadline    bigint NOT NULL,
    PRIMARY KEY (host_id, target, kind, target_host)
);
CREATE INDEX probes_by_deadline ON probes (deadline);

-- A row for each write that no clustering run has taken in yet.
CREATE TABLE changes (
    id      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    made_at bigint NOT NULL
);

-- One row.
CREATE TABLE progress (
    runs     bigint NOT NULL,
    awaiting boolean NOT NULL -- whether the last run asked for probes
);
INSERT INTO progress VALUES (0, false);

CREATE TABLE versions (
    number     bigint PRIMARY KEY,
    created_at bigint NOT NULL,
    digest     bytea NOT NULL,
    tree       text NOT NULL
);
