-- The Postgres file of the same name explains these tables.

-- +goose Up
CREATE TABLE label_edits (
    count      integer NOT NULL,
    removed_in integer NOT NULL
) STRICT;
INSERT INTO label_edits VALUES (0, 0);

CREATE TABLE host_labels (
    host_id text NOT NULL,
    source  text NOT NULL,
    labels  text NOT NULL,
    edit    integer NOT NULL,
    PRIMARY KEY (host_id, source)
) STRICT;
CREATE INDEX host_labels_by_edit ON host_labels (edit);

CREATE TABLE given_names (
    cluster  text NOT NULL,
    of_level integer NOT NULL,
    tier     integer NOT NULL,
    name     text NOT NULL,
    edit     integer NOT NULL,
    PRIMARY KEY (cluster, of_level)
) STRICT;

CREATE TABLE agreed_names (
    cluster text NOT NULL PRIMARY KEY,
    key     text NOT NULL,
    value   text NOT NULL
) STRICT;

-- +goose StatementBegin
CREATE TRIGGER forget_labels AFTER DELETE ON hosts WHEN EXISTS (SELECT 1 FROM host_labels WHERE host_id = OLD.id)
BEGIN
    UPDATE label_edits SET count = count + 1, removed_in = count + 1;
    DELETE FROM host_labels WHERE host_id = OLD.id;
END;
-- +goose StatementEnd
