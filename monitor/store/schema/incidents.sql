-- Incidents, which gather the alerts of one problem, and what people did about them.

-- `time` is when it opened. `kind` is 'ground' or 'equipment', and `subject` that of its worst alert, which stands at
-- `position_m`. `level`, `layers` and `change_percent` are as of now, or as they last stood before it closed.
-- `outcome` is 'recovered', 'new baseline', 'unwatched' (its position or layer left the site file) or 'merged'.
CREATE TABLE incidents (
    time INTEGER NOT NULL, id INTEGER PRIMARY KEY, kind TEXT NOT NULL, subject TEXT NOT NULL, level TEXT NOT NULL,
    position_m REAL, from_m REAL, to_m REAL, layers TEXT, change_percent REAL,
    acknowledged INTEGER, acknowledged_by TEXT, closed INTEGER, outcome TEXT
);
CREATE INDEX incidents_by_closing ON incidents (closed);

-- An incident's alerts, and what people were last told of it, as JSON. `settled` is 1 once no more is to be told.
CREATE TABLE incident_workings (id INTEGER PRIMARY KEY, settled INTEGER NOT NULL, workings TEXT NOT NULL);
CREATE INDEX incident_workings_by_settled ON incident_workings (settled);

-- The history. railmon's entries have no `author`, and carry the time of the data; people's carry the wall clock.
-- A silence holds from `since` to `until`, over `from_m` to `to_m`, or over the whole site where those are NULL.
CREATE TABLE journal (
    time INTEGER NOT NULL, id INTEGER PRIMARY KEY, incident INTEGER, action TEXT NOT NULL, author TEXT,
    text TEXT NOT NULL, from_m REAL, to_m REAL, since INTEGER, until INTEGER
);
CREATE INDEX journal_by_incident ON journal (incident);
CREATE INDEX journal_by_until ON journal (until);

-- A baseline's own passages, measured against the baseline before it. `layer` is '' for dv/v.
CREATE TABLE baseline_steps (
    baseline INTEGER NOT NULL, layer TEXT NOT NULL, change_percent REAL, sigma_percent REAL,
    PRIMARY KEY (baseline, layer)
) WITHOUT ROWID;
