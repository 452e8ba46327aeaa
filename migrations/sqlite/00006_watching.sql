-- The Postgres file of the same name explains these tables.

-- +goose Up
CREATE TABLE watch_documents (
    name     text PRIMARY KEY,
    revision integer NOT NULL,
    body     blob NOT NULL
);

CREATE TABLE watch_inbox (
    id          integer PRIMARY KEY,
    received_at integer NOT NULL,
    body        blob NOT NULL
);

CREATE TABLE incidents (
    id         text PRIMARY KEY,
    started_at integer NOT NULL,
    ended_at   integer NOT NULL,
    first_kind text NOT NULL,
    body       text NOT NULL,
    told_webhook      text NOT NULL DEFAULT '',
    told_alertmanager text NOT NULL DEFAULT ''
);
CREATE INDEX incidents_by_end ON incidents (ended_at);

CREATE TABLE watch_history (
    step_s     integer NOT NULL,
    cluster_id text NOT NULL,
    began_at   integer NOT NULL,
    sent       integer NOT NULL,
    lost       integer NOT NULL,
    rtts       integer NOT NULL,
    rtt_us     integer NOT NULL,
    rise_us    integer NOT NULL,
    PRIMARY KEY (step_s, cluster_id, began_at)
) WITHOUT ROWID;
