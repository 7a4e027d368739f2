BEGIN TRANSACTION;
CREATE TABLE askers (
    run_id  TEXT PRIMARY KEY,
    analyst TEXT,
    dataset TEXT,
    readers TEXT             -- a JSON list, if only some analysts may see the run
);
INSERT INTO "askers" VALUES('636e81d1c0dd2e6c','ana','d','["ana"]');
INSERT INTO "askers" VALUES('792ec02b417c7c9f','ana','d','["ana"]');
CREATE TABLE found (
    run_id      TEXT NOT NULL,
    node        TEXT NOT NULL,
    discoveries BLOB NOT NULL,  -- a serialized Discoveries
    PRIMARY KEY (run_id, node)
);
INSERT INTO "found" VALUES('636e81d1c0dd2e6c','north',X'0A0267300A0267310A0267320A0267330A0267340A0267351230000000000000224000000000000020400000000000001C400000000000001840000000000000144000000000000010401A06020202020202221E0A0467656E65120247301202473112024732120247331202473412024735');
CREATE TABLE runs (
    run_id  TEXT PRIMARY KEY,
    started TEXT NOT NULL,
    expires REAL NOT NULL,   -- a run still 'running' after this Unix time was interrupted
    method  TEXT NOT NULL,
    alpha   REAL NOT NULL,
    status  TEXT NOT NULL,   -- running, failed, undelivered, abandoned or finished
    summary TEXT NOT NULL,   -- the answer in a few words, or why the run failed
    result  TEXT,            -- the JSON result
    shared  BLOB             -- Setting III's discoveries, as .npz
);
INSERT INTO "runs" VALUES('636e81d1c0dd2e6c','2026-12-24T16:25:57+00:00',1.79812962245161652571e+09,'exact-bc',0.2,'finished','6 discoveries','{"format": 1, "run_id": "636e81d1c0dd2e6c", "method": "exact-bc", "alpha": 0.2, "alternative": "greater", "setting": "I", "parameters": {"scale": "none"}, "guarantee": "finite-sample", "discoveries": 6, "threshold": 4.0, "thresholds": {"greater": 4.0}, "reject": null, "p_value": null, "log10_p": null, "explanation": null, "rounds": 3, "seconds": 0.033260541000004196, "started": "2026-12-24T16:25:57+00:00", "missing_nodes": [], "warnings": [], "nodes": [{"name": "north", "payload_bits": 1070, "message_bytes_up": 188, "message_bytes_down": 140, "wire_bytes_up": 616, "wire_bytes_down": 459, "address": "dials out", "size": 9, "budget_bits": 1120, "discoveries": 6, "delivered": true, "problem": null, "threshold": null, "p_value": null}], "round_costs": [{"payload_bits": 0, "message_bytes_up": 43, "message_bytes_down": 25, "wire_bytes_up": 107, "wire_bytes_down": 69, "number": 1, "step": "open", "nodes": 1, "seconds": 0.003003466999984994}, {"payload_bits": 158, "message_bytes_up": 27, "message_bytes_down": 50, "wire_bytes_up": 212, "wire_bytes_down": 182, "number": 2, "step": "26 probes", "nodes": 1, "seconds": 0.002931009000008089}, {"payload_bits": 912, "message_bytes_up": 118, "message_bytes_down": 65, "wire_bytes_up": 297, "wire_bytes_down": 208, "number": 3, "step": "decision", "nodes": 1, "seconds": 0.015026579999982914}], "curves": [{"direction": "greater", "axis": "threshold", "alpha": 0.2, "points": [1.0, 2.0, 4.0, 8.0], "estimates": [0.42857142857142855, 0.5, 0.16666666666666666, 0.5], "chosen": 4.0}], "ids_digest": null, "command": ["starfdr", "run", "--method", "exact-bc", "--alpha", "0.2", "--dataset", "d"], "knockoffs": 1, "scores": null, "doubts": [], "notices": [], "dataset": "d", "analyst": "ana", "readers": ["ana"], "without_dataset": [], "left_out": [], "shared_by": ["north"], "rounded_to": null}',NULL);
INSERT INTO "runs" VALUES('792ec02b417c7c9f','2026-12-24T16:25:57+00:00',1.79812962249801015857e+09,'quantized-bc',0.25,'undelivered','6 discoveries','{"format": 1, "run_id": "792ec02b417c7c9f", "method": "quantized-bc", "alpha": 0.25, "alternative": "greater", "setting": "I", "parameters": {"levels": 16, "quantizer": "uniform"}, "guarantee": "finite-sample", "discoveries": 6, "threshold": 0.5, "thresholds": {"greater": 0.5}, "reject": null, "p_value": null, "log10_p": null, "explanation": null, "rounds": 3, "seconds": 0.014280458000030194, "started": "2026-12-24T16:25:57+00:00", "missing_nodes": [], "warnings": ["The decision is not confirmed by ''north''. The guarantee holds over the whole network, so the run is not finished. Run `starfdr resume 792ec02b417c7c9f`. At ''north'': it cannot write its discoveries. Ask its operator to check the disk."], "nodes": [{"name": "north", "payload_bits": 45, "message_bytes_up": 55, "message_bytes_down": 85, "wire_bytes_up": 357, "wire_bytes_down": 301, "address": "dials out", "size": 9, "budget_bits": 45, "discoveries": 6, "delivered": false, "problem": "it cannot write its discoveries. Ask its operator to check the disk.", "threshold": null, "p_value": null}], "round_costs": [{"payload_bits": 0, "message_bytes_up": 43, "message_bytes_down": 25, "wire_bytes_up": 107, "wire_bytes_down": 95, "number": 1, "step": "open", "nodes": 1, "seconds": 0.004449041999976089}, {"payload_bits": 45, "message_bytes_up": 12, "message_bytes_down": 11, "wire_bytes_up": 114, "wire_bytes_down": 85, "number": 2, "step": "levels", "nodes": 1, "seconds": 0.002336923999962437}, {"payload_bits": 0, "message_bytes_up": 0, "message_bytes_down": 49, "wire_bytes_up": 136, "wire_bytes_down": 121, "number": 3, "step": "decision", "nodes": 1, "seconds": 0.0022006400000122994}], "curves": [{"direction": "greater", "axis": "level / q", "alpha": 0.25, "points": [0.125, 0.25, 0.375, 0.5, 0.5625, 0.6875, 0.8125, 0.9375, 1.0], "estimates": [0.42857142857142855, 0.5, 0.3333333333333333, 0.16666666666666666, 0.2, 0.25, 0.3333333333333333, 0.5, 1.0], "chosen": 0.5}], "ids_digest": null, "command": ["starfdr", "run", "--method", "quantized-bc", "--alpha", "0.25", "--dataset", "d"], "knockoffs": 1, "scores": null, "doubts": [], "notices": [{"code": "unconfirmed", "nodes": ["north"], "facts": {"resume": "792ec02b417c7c9f", "problem": "it cannot write its discoveries. Ask its operator to check the disk."}}], "dataset": "d", "analyst": "ana", "readers": ["ana"], "without_dataset": [], "left_out": [], "shared_by": [], "rounded_to": null}',NULL);
CREATE TABLE undelivered (
    run_id   TEXT NOT NULL REFERENCES runs,
    node     TEXT NOT NULL,
    decision BLOB NOT NULL,  -- a serialized DecideRequest
    PRIMARY KEY (run_id, node)
);
INSERT INTO "undelivered" VALUES('792ec02b417c7c9f','north',X'0801119F7C7C412BC02E7919A7DF151FF257FDEF220C7175616E74697A65642D626329000000000000D03F3A0408101808');
COMMIT;
PRAGMA user_version = 2;
