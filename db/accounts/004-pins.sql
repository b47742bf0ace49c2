-- The strongest algorithm that the account has used, in a realm that pins. The daemon sets it.
ALTER TABLE accounts ADD COLUMN pinned TEXT;

-- H(name:realm:password) with SHA-512 cut to 32 bytes. It lets nobody in: it is only to recognise
-- clients that take that for SHA-512-256.
ALTER TABLE accounts ADD COLUMN ha1_cut_sha512 BLOB;
