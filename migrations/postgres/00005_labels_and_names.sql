-- +goose Up
-- One row. Each edit of the tables below takes the next count, so replicas read only the
-- rows that are new to them. Those that have not seen removed_in read them all.
CREATE TABLE label_edits (
    count      bigint NOT NULL,
    removed_in bigint NOT NULL
);
INSERT INTO label_edits VALUES (0, 0);

-- An inventory may come before its hosts do, so this has no foreign key.
CREATE TABLE host_labels (
    host_id text COLLATE "C" NOT NULL,
    source  text NOT NULL,
    labels  text NOT NULL, -- a JSON object
    edit    bigint NOT NULL,
    PRIMARY KEY (host_id, source)
);
CREATE INDEX host_labels_by_edit ON host_labels (edit);

-- The operator's names for clusters, and for the levels that some clusters are at.
CREATE TABLE given_names (
    cluster  text NOT NULL,
    of_level boolean NOT NULL,
    tier     bigint NOT NULL,
    name     text NOT NULL,
    edit     bigint NOT NULL,
    PRIMARY KEY (cluster, of_level)
);

-- The label that each cluster last stood for.
CREATE TABLE agreed_names (
    cluster text PRIMARY KEY,
    key     text NOT NULL,
    value   text NOT NULL
);

-- Labels go with their host, whichever way it is removed, and by whichever release.
-- +goose StatementBegin
CREATE FUNCTION forget_labels() RETURNS trigger LANGUAGE plpgsql AS $$
BEGIN
    IF EXISTS (SELECT 1 FROM host_labels WHERE host_id = OLD.id) THEN
        UPDATE label_edits SET count = count + 1, removed_in = count + 1;
        DELETE FROM host_labels WHERE host_id = OLD.id;
    END IF;
    RETURN NULL;
END $$;
-- +goose StatementEnd
CREATE TRIGGER forget_labels AFTER DELETE ON hosts FOR EACH ROW EXECUTE FUNCTION forget_labels();
