-- +goose Up
ALTER TABLE hosts
    ADD COLUMN first_hops  text NOT NULL DEFAULT '', -- addresses in order, with spaces between them
    ADD COLUMN instance    text NOT NULL DEFAULT '', -- tells one run of its agent from another
    ADD COLUMN moved_at    bigint NOT NULL DEFAULT 0, -- what was measured until then is not clustered
    ADD COLUMN former_addr text NOT NULL DEFAULT '',
    ADD COLUMN pollers     text, -- a JSON array of the processes that have lately polled as this host
    ADD COLUMN clone_addr  text NOT NULL DEFAULT '', -- of the last one that was refused, and when
    ADD COLUMN clone_seen  bigint NOT NULL DEFAULT 0,
    ADD COLUMN renamed_at  bigint NOT NULL DEFAULT 0; -- when a holder of its token enrolled under another id

ALTER TABLE tokens
    ADD COLUMN expires_at bigint NOT NULL DEFAULT 0,
    ADD COLUMN used_at    bigint NOT NULL DEFAULT 0,
    ADD COLUMN rotating   boolean NOT NULL DEFAULT false, -- its agent is to be given another
    ADD COLUMN next_hash  bytea; -- of that other, which takes its place when it is first used
CREATE UNIQUE INDEX tokens_by_next_hash ON tokens (next_hash);
