-- For `import --sync`: the first four bytes of the SHA-256 of the name of the account's source, or 0.
-- `disabled` is 2 while that source has the account locked.
ALTER TABLE accounts ADD COLUMN origin INTEGER NOT NULL DEFAULT 0;
