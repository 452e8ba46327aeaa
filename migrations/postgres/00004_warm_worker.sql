-- +goose Up
-- One row. A release runs on a schema that is newer than its own, as long as its own is
-- not below oldest_schema. A migration that older releases cannot work with raises that.
CREATE TABLE compatibility (oldest_schema bigint NOT NULL);
INSERT INTO compatibility VALUES (4);

-- Older rows keep their JSON in body. Newer ones are packed, without the ids of hosts,
-- so that a host can be renamed.
ALTER TABLE measurements
    ADD COLUMN packed      bytea,
    ADD COLUMN target_host text NOT NULL DEFAULT '',
    ADD COLUMN series      bigint NOT NULL DEFAULT 0; -- the same for the rows of one import, or of an agent's upload

-- A change names the hosts to read again, a line each, and says what work it calls for.
ALTER TABLE changes
    ADD COLUMN kind  text NOT NULL DEFAULT 'reload',
    ADD COLUMN hosts text NOT NULL DEFAULT '';

-- A replica renews its row to say that the agents which it hears from are still calling.
CREATE TABLE replicas (
    id      bigint PRIMARY KEY,
    seen_at bigint NOT NULL
);
ALTER TABLE hosts
    ADD COLUMN heard_by bigint NOT NULL DEFAULT 0, -- that replica, if any
    ADD COLUMN silent   boolean NOT NULL DEFAULT false; -- as the clustering has been told
CREATE INDEX hosts_by_replica ON hosts (heard_by);

ALTER TABLE progress
    ADD COLUMN ended_at       bigint NOT NULL DEFAULT 0, -- of the last run
    ADD COLUMN edits          bigint NOT NULL DEFAULT 0, -- the hosts that came, went or fell silent since the last full run
    ADD COLUMN asks           bigint NOT NULL DEFAULT 0, -- rises when probes are asked for outside any step
    ADD COLUMN reclustered_at bigint NOT NULL DEFAULT 0; -- when the last full run began

-- A version is stored as a whole tree, as its difference from the one before, or as both.
ALTER TABLE versions ADD COLUMN difference text;
