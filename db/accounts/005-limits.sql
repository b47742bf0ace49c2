-- NULL takes calls.max_per_account from the config.
ALTER TABLE accounts ADD COLUMN max_calls INTEGER;

-- Where the account may log in from: ADDRESS/LENGTH, joined by commas. NULL is anywhere.
ALTER TABLE accounts ADD COLUMN networks TEXT;
