-- +goose Up
ALTER TABLE hosts
    ADD COLUMN vouched_addr text NOT NULL DEFAULT '', -- addr is probed only while it is this
    ADD COLUMN paths_hidden boolean NOT NULL DEFAULT false,
    ADD COLUMN departed     boolean NOT NULL DEFAULT false,
    ADD COLUMN imported_at  bigint NOT NULL DEFAULT 0; -- when an import last named it, to the hour
UPDATE hosts SET vouched_addr = addr WHERE last_seen IS NOT NULL;
UPDATE hosts SET imported_at = (SELECT coalesce(max(received_at), 0) FROM measurements) WHERE last_seen IS NULL;

-- The agents that are being walked down the tree. Full runs leave them out.
CREATE TABLE newcomers (
    host_id text COLLATE "C" PRIMARY KEY REFERENCES hosts ON DELETE CASCADE
);

ALTER TABLE tokens
    ADD COLUMN name    text NOT NULL DEFAULT '',
    ADD COLUMN acts_as text NOT NULL DEFAULT '', -- the host of a node's token
    ADD COLUMN initial boolean NOT NULL DEFAULT false;
UPDATE tokens SET name = 'first start', initial = true WHERE role = 'admin';

-- One row. Replicas read the tokens again when the count rises.
CREATE TABLE token_edits (count bigint NOT NULL);
INSERT INTO token_edits VALUES (0);

-- Each day gets a partition ahead of its time, and expires by being dropped.
-- The rest, such as imports of old data, goes to the table that held everything.
ALTER TABLE measurements ADD COLUMN purpose text NOT NULL DEFAULT 'import';
UPDATE measurements SET purpose = 'cluster' WHERE host_id IN (SELECT id FROM hosts WHERE last_seen IS NOT NULL);
ALTER TABLE measurements RENAME TO measurements_rest;
ALTER INDEX measurements_pkey RENAME TO measurements_rest_pkey;
CREATE TABLE measurements (LIKE measurements_rest, PRIMARY KEY (measured_at, digest)) PARTITION BY RANGE (measured_at);
ALTER TABLE measurements ATTACH PARTITION measurements_rest DEFAULT;
CREATE INDEX measurements_by_host ON measurements (host_id);
CREATE INDEX measurements_of_audits ON measurements (purpose) WHERE purpose NOT IN ('import', 'cluster');

ALTER TABLE probes ADD COLUMN purpose text NOT NULL DEFAULT 'cluster';
DROP INDEX probes_by_deadline;
CREATE INDEX probes_by_purpose ON probes (purpose, deadline);

CREATE INDEX changes_by_time ON changes (made_at);

ALTER TABLE progress
    ADD COLUMN began_at       bigint NOT NULL DEFAULT 0, -- of the last run
    ADD COLUMN placings       bigint NOT NULL DEFAULT 0,
    -- The size of the last version that settled, and the options that it was made with.
    ADD COLUMN steady_hosts   bigint NOT NULL DEFAULT 0,
    ADD COLUMN steady_options text NOT NULL DEFAULT '',
    ADD COLUMN afresh_since   bigint NOT NULL DEFAULT 0;

ALTER TABLE versions
    ADD COLUMN hosts bigint NOT NULL DEFAULT 0,
    ADD COLUMN moved text; -- a JSON array of the hosts whose place is new, or NULL if not known

-- One row: the estimates of the last run. They can be made again at any time.
CREATE TABLE atlas (
    epoch  bigint NOT NULL,
    digest bytea NOT NULL,
    body   bytea NOT NULL
);
INSERT INTO atlas VALUES (0, '', '');

-- One row.
CREATE TABLE upkeep (
    tended_at   bigint NOT NULL,
    swept_at    bigint NOT NULL,
    awake_since bigint NOT NULL -- when the last outage of the service ended
);
INSERT INTO upkeep VALUES (0, 0, 0);

-- One row: the audit that is under way, or the last.
CREATE TABLE audit (
    steps    bigint NOT NULL,
    wanted   boolean NOT NULL,
    began_at bigint NOT NULL,
    hosts    bigint NOT NULL,
    purpose  text NOT NULL, -- of its current probes
    state    text -- NULL once it has ended
);
INSERT INTO audit VALUES (0, false, 0, 0, 'audit-0', NULL);

CREATE TABLE reports (
    id      bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    version bigint NOT NULL,
    summary text NOT NULL, -- the body without its lists of clusters and hosts
    body    text NOT NULL
);

-- The key that signs the certificates of overlay nodes. One row, once a node has joined.
CREATE TABLE authority (
    id          integer PRIMARY KEY CHECK (id = 1),
    private_key bytea NOT NULL,
    certificate bytea NOT NULL
);

CREATE TABLE overlay_members (
    seniority bigint GENERATED ALWAYS AS IDENTITY PRIMARY KEY,
    overlay   text NOT NULL,
    host_id   text COLLATE "C" NOT NULL REFERENCES hosts ON DELETE CASCADE,
    addr      text NOT NULL,
    seen_at   bigint NOT NULL,
    UNIQUE (host_id, overlay)
);
