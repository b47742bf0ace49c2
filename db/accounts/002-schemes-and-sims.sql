-- With a password scheme, the hashes are of its A3, and these two go into the challenge.
ALTER TABLE accounts ADD COLUMN pwd_algo TEXT;
ALTER TABLE accounts ADD COLUMN pwd_param TEXT;

-- An account with a SIM has no hashes. aka_sqn is the SQN that it was given with.
ALTER TABLE accounts ADD COLUMN aka_k BLOB;
ALTER TABLE accounts ADD COLUMN aka_opc BLOB;
ALTER TABLE accounts ADD COLUMN aka_amf INTEGER;
ALTER TABLE accounts ADD COLUMN aka_sqn INTEGER;
