-- Format version 3, of which this folder holds a file a topic. Times are integer nanoseconds since 1970, UTC. NULL is unknown.

-- JSON values: the site, the channel layout, how far acquisition has got, and the like.
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

-- Each set of settings that has made results here. `site` is the site file as JSON; it holds no secret.
CREATE TABLE settings (id INTEGER PRIMARY KEY, version TEXT NOT NULL, site TEXT NOT NULL, UNIQUE (version, site));

-- Results. These are also the InfluxDB measurements.
CREATE TABLE passages (
    time INTEGER NOT NULL, position_m REAL NOT NULL, direction TEXT NOT NULL, speed_m_s REAL,
    segments INTEGER NOT NULL, used_channels INTEGER NOT NULL, status TEXT NOT NULL,
    duration_s REAL, rejected_segments INTEGER, settings INTEGER,
    train INTEGER, length_m REAL, level_db REAL, vehicles INTEGER,
    PRIMARY KEY (position_m, time)
) WITHOUT ROWID;
CREATE INDEX passages_by_time ON passages (time);

CREATE TABLE picks (
    time INTEGER NOT NULL, position_m REAL NOT NULL, mode INTEGER, frequency_hz REAL NOT NULL,
    velocity_m_s REAL NOT NULL, sigma_m_s REAL,
    ridge INTEGER NOT NULL, resolution_m_s REAL, strength REAL, settings INTEGER,
    PRIMARY KEY (time, position_m, frequency_hz, ridge)
) WITHOUT ROWID;

CREATE TABLE dvv (
    time INTEGER NOT NULL, position_m REAL NOT NULL, dvv_percent REAL, sigma_percent REAL, coherence REAL,
    significant INTEGER, corrected_percent REAL, corrected_sigma_percent REAL, baseline INTEGER, settings INTEGER,
    held TEXT, since_first_percent REAL,
    expected_percent REAL, expected_sigma_percent REAL,
    PRIMARY KEY (position_m, time)
) WITHOUT ROWID;
CREATE INDEX dvv_by_time ON dvv (time);

CREATE TABLE layers (
    time INTEGER NOT NULL, position_m REAL NOT NULL, layer TEXT NOT NULL, vs_m_s REAL, vs_sigma_m_s REAL,
    shear_modulus_mpa REAL, shear_modulus_sigma_mpa REAL, change_percent REAL, change_sigma_percent REAL,
    resolved INTEGER NOT NULL,
    significant INTEGER, corrected_percent REAL, corrected_sigma_percent REAL,
    layer_index INTEGER NOT NULL, top_m REAL, thickness_m REAL, thickness_sigma_m REAL, note TEXT,
    baseline INTEGER, settings INTEGER, detectable_percent REAL, held TEXT, since_first_percent REAL,
    alert_level INTEGER, alert_percent REAL, detectable_slow_percent REAL,
    PRIMARY KEY (position_m, time, layer_index)
) WITHOUT ROWID;
CREATE INDEX layers_by_time ON layers (time);

-- `kind` is 'ground' or 'equipment'. `subject` is what is watched: 'dvv', 'layer', 'group' (of layers that cannot be
-- told apart), 'bands', 'spot', 'unreadable', or the equipment check's name. `layers` are the suspects, joined by '+'.
-- The rows of one ground alert share a position and `alert`. Without that number, they share `subject` and `layer`.
CREATE TABLE alerts (
    time INTEGER NOT NULL, position_m REAL, layer TEXT, level TEXT NOT NULL, change_percent REAL, message TEXT NOT NULL,
    kind TEXT NOT NULL, subject TEXT NOT NULL, settings INTEGER, layers TEXT, from_m REAL, to_m REAL,
    alert INTEGER, evidence TEXT
);
CREATE INDEX alerts_by_time ON alerts (time);

-- `feed` is 'ok', 'silent', 'down' or 'ended'. `time` is the wall clock here, and `data_time` the newest sample.
-- The levels are those of open incidents: 0 for none, 1 for a warning and 2 for critical.
CREATE TABLE health (
    time INTEGER PRIMARY KEY, feed TEXT NOT NULL, feed_detail TEXT, data_time INTEGER, silent_s REAL,
    channels INTEGER, used_channels INTEGER, bad_channels TEXT, queue INTEGER, pending_inversions INTEGER,
    outbox INTEGER, sink_trouble TEXT, skipped INTEGER, disk_free_mb REAL, state_mb REAL,
    ground_level INTEGER, unsilenced_ground_level INTEGER, unsilenced_equipment_level INTEGER, unacknowledged INTEGER,
    worst_incident TEXT, watched_positions INTEGER, unmapped_channels TEXT
);

-- What was set aside, by reason, with the latest case.
CREATE TABLE skipped (reason TEXT PRIMARY KEY, count INTEGER NOT NULL, time INTEGER, detail TEXT) WITHOUT ROWID;

-- Channels that are faulty now. `number` counts from 1 at the left end.
CREATE TABLE channels (
    position_m REAL NOT NULL, number INTEGER NOT NULL, channel TEXT, fault TEXT NOT NULL, time INTEGER NOT NULL,
    PRIMARY KEY (position_m, number)
) WITHOUT ROWID;

-- Each position's latest passage, for drawing: its level against time and the fate of each segment (packed arrays).
CREATE TABLE latest_passage (position_m REAL PRIMARY KEY, time INTEGER NOT NULL, arrays BLOB NOT NULL);

-- Stack sums (packed arrays). A day's sums cover its passages up to the time in `until`.
CREATE TABLE passage_sums (position_m REAL NOT NULL, time INTEGER NOT NULL, sums BLOB NOT NULL, UNIQUE (position_m, time));
CREATE TABLE daily_sums (
    position_m REAL NOT NULL, day INTEGER NOT NULL, until INTEGER NOT NULL, passages INTEGER NOT NULL, sums BLOB NOT NULL,
    UNIQUE (position_m, day)
);

-- A position's newest baseline is the one in force. `complete` is NULL while it gathers passages later than `start`.
-- `model` is the inverted ground (packed arrays), and `tracked` the newest passage that has layer results against it.
CREATE TABLE baselines (
    id INTEGER PRIMARY KEY, position_m REAL NOT NULL, start INTEGER NOT NULL, complete INTEGER, note TEXT NOT NULL,
    tracked INTEGER, model BLOB
);
CREATE INDEX baselines_by_position ON baselines (position_m, id);
CREATE TABLE baseline_sums (baseline INTEGER NOT NULL, time INTEGER NOT NULL, sums BLOB NOT NULL, UNIQUE (baseline, time));

-- Outside series: water table, temperature, rain.
CREATE TABLE outside (series TEXT NOT NULL, time INTEGER NOT NULL, value REAL NOT NULL, PRIMARY KEY (series, time)) WITHOUT ROWID;

-- Where each source resumes.
CREATE TABLE marks (key TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

-- Rows that a sink ('influxdb', 'mqtt', 'webhook' or 'notify') has not yet taken, as a JSON list of objects.
CREATE TABLE outbox (id INTEGER PRIMARY KEY AUTOINCREMENT, sink TEXT NOT NULL, name TEXT NOT NULL, rows TEXT NOT NULL);
CREATE INDEX outbox_by_sink ON outbox (sink, id);

-- What a sink refused for good.
CREATE TABLE refused (id INTEGER PRIMARY KEY, time INTEGER NOT NULL, sink TEXT NOT NULL, payload TEXT NOT NULL, reason TEXT NOT NULL);
