-- The Postgres file of the same name explains these columns.

-- +goose Up
ALTER TABLE hosts ADD COLUMN first_hops text NOT NULL DEFAULT '';
ALTER TABLE hosts ADD COLUMN instance text NOT NULL DEFAULT '';
ALTER TABLE hosts ADD COLUMN moved_at integer NOT NULL DEFAULT 0;
ALTER TABLE hosts ADD COLUMN former_addr text NOT NULL DEFAULT '';
ALTER TABLE hosts ADD COLUMN pollers text;
ALTER TABLE hosts ADD COLUMN clone_addr text NOT NULL DEFAULT '';
ALTER TABLE hosts ADD COLUMN clone_seen integer NOT NULL DEFAULT 0;
ALTER TABLE hosts ADD COLUMN renamed_at integer NOT NULL DEFAULT 0;

ALTER TABLE tokens ADD COLUMN expires_at integer NOT NULL DEFAULT 0;
ALTER TABLE tokens ADD COLUMN used_at integer NOT NULL DEFAULT 0;
ALTER TABLE tokens ADD COLUMN rotating integer NOT NULL DEFAULT 0;
ALTER TABLE tokens ADD COLUMN next_hash blob;
CREATE UNIQUE INDEX tokens_by_next_hash ON tokens (next_hash);
