-- One row for each commit. A record holds all the bindings of one address and replaces any earlier
-- record for it. docs/internals/storage.md has the layout.
CREATE TABLE journal (
    -- How many bytes of records came before this row, since the file was made.
    position INTEGER PRIMARY KEY,
    records BLOB NOT NULL
) STRICT;
