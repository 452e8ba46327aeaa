-- The Postgres file of the same name explains these tables.

-- +goose Up
CREATE TABLE compatibility (oldest_schema integer NOT NULL) STRICT;
INSERT INTO compatibility VALUES (4);

ALTER TABLE measurements ADD COLUMN packed blob;
ALTER TABLE measurements ADD COLUMN target_host text NOT NULL DEFAULT '';
ALTER TABLE measurements ADD COLUMN series integer NOT NULL DEFAULT 0;

ALTER TABLE changes ADD COLUMN kind text NOT NULL DEFAULT 'reload';
ALTER TABLE changes ADD COLUMN hosts text NOT NULL DEFAULT '';

CREATE TABLE replicas (
    id      integer PRIMARY KEY,
    seen_at integer NOT NULL
) STRICT;
ALTER TABLE hosts ADD COLUMN heard_by integer NOT NULL DEFAULT 0;
ALTER TABLE hosts ADD COLUMN silent integer NOT NULL DEFAULT 0;
CREATE INDEX hosts_by_replica ON hosts (heard_by);

ALTER TABLE progress ADD COLUMN ended_at integer NOT NULL DEFAULT 0;
ALTER TABLE progress ADD COLUMN edits integer NOT NULL DEFAULT 0;
ALTER TABLE progress ADD COLUMN asks integer NOT NULL DEFAULT 0;
ALTER TABLE progress ADD COLUMN reclustered_at integer NOT NULL DEFAULT 0;

ALTER TABLE versions ADD COLUMN difference text;
