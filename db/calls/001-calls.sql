-- With a rowid, so that new rows go to the end of the file and only the small index is in random
-- order.
CREATE TABLE dialogs (
    id BLOB NOT NULL PRIMARY KEY,
    expires INTEGER NOT NULL,
    bytes BLOB NOT NULL
) STRICT;

-- One row for each call that has ended. Times are Unix time. Text from the wire may not be UTF-8.
CREATE TABLE records (
    id INTEGER PRIMARY KEY,
    realm TEXT NOT NULL,
    account TEXT NOT NULL,
    callee_realm TEXT NOT NULL,
    callee_account TEXT NOT NULL,
    caller TEXT NOT NULL,
    callee TEXT NOT NULL,
    source TEXT NOT NULL,
    call_id TEXT NOT NULL,
    ended_by TEXT NOT NULL,
    started INTEGER NOT NULL,
    -- 0 if there was no answer.
    answered INTEGER NOT NULL,
    ended INTEGER NOT NULL,
    status INTEGER NOT NULL
) STRICT;

-- For deleting by age. The order of the ids would not do after the clock has been wrong.
CREATE INDEX records_by_end ON records (ended);
