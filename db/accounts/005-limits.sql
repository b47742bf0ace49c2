-- NULL takes calls.max_per_account from the config.
ALTER TABLE accounts ADD COLUMN max_calls INTEGER;

-- Where the account may log in from: ADDRESS/LENGTH, joined by commas. NULL is anywhere.
ALTER TABLE accounts ADD COLUMN networks TEXT;

-- The account's login at the PBX, with its MD5 H(A1). All three are NULL if it has none.
ALTER TABLE accounts ADD COLUMN pbx_user TEXT;
ALTER TABLE accounts ADD COLUMN pbx_realm TEXT;
ALTER TABLE accounts ADD COLUMN pbx_ha1 BLOB;

-- In a node's copy of a cluster's accounts: the commit of Redis that it has reached. An older node
-- has copied accounts without the columns above. No commit has this revision, so it reads all again.
CREATE TABLE IF NOT EXISTS mirrored (revision INTEGER, time INTEGER, history INTEGER);
UPDATE mirrored SET revision = -1;
