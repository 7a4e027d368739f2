BEGIN TRANSACTION;
CREATE TABLE addresses (address TEXT NOT NULL);
INSERT INTO "addresses" VALUES('center.example:443');
CREATE TABLE members (  -- keys are fingerprints, and times are ISO 8601
    name       TEXT NOT NULL,
    role       TEXT NOT NULL,         -- node or client
    invitation TEXT NOT NULL UNIQUE,  -- the key in the token
    key        TEXT UNIQUE,           -- its own, once it has joined
    expires    TEXT NOT NULL,         -- of the invitation, then of its latest certificate
    revoked    TEXT
);
INSERT INTO "members" VALUES('ana','client','b38ab6c887b550523658f8646be285d8','f8dc12cf044b84b7cf9c48f54fb81804','2027-12-22T11:53:21+00:00',NULL);
INSERT INTO "members" VALUES('north','node','7938b7d57033bb12d13473e76ef0cae9','4792e675588ee0ce8faac03429260927','2027-12-22T11:53:21+00:00',NULL);
INSERT INTO "members" VALUES('south','node','efeab54e4dda9d9f4f020071d3e15c37','cb6779ec5b406cf3affed24403404409','2027-12-22T11:53:21+00:00','2026-12-22T11:53:21+00:00');
INSERT INTO "members" VALUES('east','node','82381657aa85d307be467e52399878fc',NULL,'2026-12-23T11:53:21+00:00',NULL);
CREATE UNIQUE INDEX names ON members (name) WHERE revoked IS NULL;
COMMIT;
PRAGMA user_version = 1;
