-- +goose Up
-- What the replica that judges tells the others, and its successor: the plan, the
-- health of the network, the open incidents and the paths' normals.
CREATE TABLE watch_documents (
    name     text PRIMARY KEY,
    revision bigint NOT NULL,
    body     bytea NOT NULL
);

-- Summaries on their way from another replica to the one that judges.
CREATE TABLE watch_inbox (
    id          bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    received_at bigint NOT NULL,
    body        bytea NOT NULL
);

CREATE TABLE incidents (
    id         text PRIMARY KEY,
    started_at bigint NOT NULL,
    ended_at   bigint NOT NULL, -- 0 while it lasts
    first_kind text NOT NULL, -- an alert's labels must not change
    body       text NOT NULL, -- JSON
    -- What each receiver has taken: '', 'opened' or 'ended'.
    told_webhook      text NOT NULL DEFAULT '',
    told_alertmanager text NOT NULL DEFAULT ''
);
CREATE INDEX incidents_by_end ON incidents (ended_at);

-- The watches that cross each cluster's boundary, summed by minutes and by hours.
CREATE TABLE watch_history (
    step_s     bigint NOT NULL,
    cluster_id text NOT NULL,
    began_at   bigint NOT NULL,
    sent       bigint NOT NULL,
    lost       bigint NOT NULL,
    rtts       bigint NOT NULL,
    rtt_us     bigint NOT NULL,
    rise_us    bigint NOT NULL,
    PRIMARY KEY (step_s, cluster_id, began_at)
);
