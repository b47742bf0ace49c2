-- Every change replaces the account's row and so gives it the next revision. The daemon follows
-- changes by asking for the revisions after the last one it saw, which is why a removed account
-- leaves a row without hashes behind.
CREATE TABLE accounts (
    revision INTEGER PRIMARY KEY AUTOINCREMENT,
    realm TEXT NOT NULL,
    name TEXT NOT NULL,
    removed INTEGER NOT NULL DEFAULT 0,
    disabled INTEGER NOT NULL DEFAULT 0,
    -- Random. Bindings carry it, and a new value voids them.
    epoch INTEGER NOT NULL DEFAULT 0,
    -- Names joined by commas; NULL allows all that the realm does.
    algorithms TEXT,
    -- H(name:realm:password)
    ha1_md5 BLOB,
    ha1_sha256 BLOB,
    ha1_sha512_256 BLOB,
    -- H(name@realm:realm:password)
    ha1b_md5 BLOB,
    ha1b_sha256 BLOB,
    ha1b_sha512_256 BLOB,
    UNIQUE (realm, name)
) STRICT;

CREATE TABLE aliases (
    realm TEXT NOT NULL,
    alias TEXT NOT NULL,
    account TEXT NOT NULL,
    PRIMARY KEY (realm, alias)
) STRICT, WITHOUT ROWID;

CREATE INDEX aliases_by_account ON aliases (realm, account);
