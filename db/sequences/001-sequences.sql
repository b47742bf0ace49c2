-- How far each SIM's sequence numbers have been reserved. A row outlasts its account, so that a SIM
-- that is removed and added again does not start over.
CREATE TABLE sequences (
    realm TEXT NOT NULL,
    name TEXT NOT NULL,
    -- The account's aka_sqn when it was last looked at. Another value moves next_seq past it.
    given_sqn INTEGER NOT NULL,
    next_seq INTEGER NOT NULL,
    -- How often next_seq has gone back. IND depends on it, so that no SQN comes again.
    era INTEGER NOT NULL,
    PRIMARY KEY (realm, name)
) STRICT, WITHOUT ROWID;
