-- The files and other sources that accounts were imported from, for `import --sync`.
CREATE TABLE origins (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL UNIQUE
) STRICT;

-- 0 for an account that was added by hand. `disabled` is 2 while its origin has it locked.
ALTER TABLE accounts ADD COLUMN origin INTEGER NOT NULL DEFAULT 0;
