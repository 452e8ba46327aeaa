-- The Postgres file of the same name explains these tables.

-- +goose Up
ALTER TABLE hosts ADD COLUMN vouched_addr text NOT NULL DEFAULT '';
ALTER TABLE hosts ADD COLUMN paths_hidden integer NOT NULL DEFAULT 0;
ALTER TABLE hosts ADD COLUMN departed integer NOT NULL DEFAULT 0;
ALTER TABLE hosts ADD COLUMN imported_at integer NOT NULL DEFAULT 0;
UPDATE hosts SET vouched_addr = addr WHERE last_seen IS NOT NULL;
UPDATE hosts SET imported_at = (SELECT coalesce(max(received_at), 0) FROM measurements) WHERE last_seen IS NULL;

CREATE TABLE newcomers (
    host_id text NOT NULL PRIMARY KEY REFERENCES hosts ON DELETE CASCADE
) STRICT;

ALTER TABLE tokens ADD COLUMN name text NOT NULL DEFAULT '';
ALTER TABLE tokens ADD COLUMN acts_as text NOT NULL DEFAULT '';
ALTER TABLE tokens ADD COLUMN initial integer NOT NULL DEFAULT 0;
UPDATE tokens SET name = 'first start', initial = 1 WHERE role = 'admin';

CREATE TABLE token_edits (count integer NOT NULL) STRICT;
INSERT INTO token_edits VALUES (0);

ALTER TABLE measurements ADD COLUMN purpose text NOT NULL DEFAULT 'import';
UPDATE measurements SET purpose = 'cluster' WHERE host_id IN (SELECT id FROM hosts WHERE last_seen IS NOT NULL);
CREATE INDEX measurements_by_host ON measurements (host_id);
CREATE INDEX measurements_of_audits ON measurements (purpose) WHERE purpose NOT IN ('import', 'cluster');
CREATE INDEX measurements_by_age ON measurements (received_at) WHERE purpose <> 'import';

ALTER TABLE probes ADD COLUMN purpose text NOT NULL DEFAULT 'cluster';
DROP INDEX probes_by_deadline;
CREATE INDEX probes_by_purpose ON probes (purpose, deadline);

CREATE INDEX changes_by_time ON changes (made_at);

ALTER TABLE progress ADD COLUMN began_at integer NOT NULL DEFAULT 0;
ALTER TABLE progress ADD COLUMN placings integer NOT NULL DEFAULT 0;
ALTER TABLE progress ADD COLUMN steady_hosts integer NOT NULL DEFAULT 0;
ALTER TABLE progress ADD COLUMN steady_options text NOT NULL DEFAULT '';
ALTER TABLE progress ADD COLUMN afresh_since integer NOT NULL DEFAULT 0;

ALTER TABLE versions ADD COLUMN hosts integer NOT NULL DEFAULT 0;
ALTER TABLE versions ADD COLUMN moved text;

CREATE TABLE atlas (
    epoch  integer NOT NULL,
    digest blob NOT NULL,
    body   blob NOT NULL
) STRICT;
INSERT INTO atlas VALUES (0, x'', x'');

CREATE TABLE upkeep (
    tended_at   integer NOT NULL,
    swept_at    integer NOT NULL,
    awake_since integer NOT NULL
) STRICT;
INSERT INTO upkeep VALUES (0, 0, 0);

CREATE TABLE audit (
    steps    integer NOT NULL,
    wanted   integer NOT NULL,
    began_at integer NOT NULL,
    hosts    integer NOT NULL,
    purpose  text NOT NULL,
    state    text
) STRICT;
INSERT INTO audit VALUES (0, 0, 0, 0, 'audit-0', NULL);

CREATE TABLE reports (
    id      integer PRIMARY KEY AUTOINCREMENT,
    version integer NOT NULL,
    summary text NOT NULL,
    body    text NOT NULL
) STRICT;

CREATE TABLE authority (
    id          integer PRIMARY KEY CHECK (id = 1),
    private_key blob NOT NULL,
    certificate blob NOT NULL
) STRICT;

CREATE TABLE overlay_members (
    seniority integer PRIMARY KEY AUTOINCREMENT,
    overlay   text NOT NULL,
    host_id   text NOT NULL REFERENCES hosts ON DELETE CASCADE,
    addr      text NOT NULL,
    seen_at   integer NOT NULL,
    UNIQUE (host_id, overlay)
) STRICT;
