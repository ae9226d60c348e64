-- Change of the ground by frequency band and along the line, one set of rows for each stacked passage.

-- `frequency_hz` is the band's middle, and `wavelength_m` that of the baseline's strongest wave there.
CREATE TABLE bands (
    time INTEGER NOT NULL, position_m REAL NOT NULL, frequency_hz REAL NOT NULL, wavelength_m REAL,
    dvv_percent REAL, sigma_percent REAL, shared_sigma_percent REAL, coherence REAL,
    significant INTEGER, corrected_percent REAL, corrected_sigma_percent REAL, baseline INTEGER, settings INTEGER,
    line_weight REAL,
    PRIMARY KEY (position_m, time, frequency_hz)
) WITHOUT ROWID;
CREATE INDEX bands_by_time ON bands (time);

-- dv/v from place to place within a position. `along_m` is counted like `position_m`.
CREATE TABLE along_line (
    time INTEGER NOT NULL, position_m REAL NOT NULL, along_m REAL NOT NULL, dvv_percent REAL, sigma_percent REAL,
    baseline INTEGER, settings INTEGER,
    PRIMARY KEY (time, position_m, along_m)
) WITHOUT ROWID;

-- For each result: the worst softening of the whole position, the worst soft spot, and whether it could be read.
CREATE TABLE watches (
    time INTEGER NOT NULL, position_m REAL NOT NULL, subject TEXT NOT NULL, layers TEXT, suspect TEXT,
    from_m REAL, to_m REAL, change_percent REAL, sigma_percent REAL, significant INTEGER, held TEXT, finding TEXT,
    baseline INTEGER, settings INTEGER, detectable_percent REAL,
    PRIMARY KEY (position_m, time, subject)
) WITHOUT ROWID;
CREATE INDEX watches_by_time ON watches (time);

-- Each softening that stands or awaits confirmation, for each result. `rank` counts from 1 at the most urgent.
CREATE TABLE findings (
    time INTEGER NOT NULL, position_m REAL NOT NULL, rank INTEGER NOT NULL, alert INTEGER, level INTEGER NOT NULL,
    subject TEXT NOT NULL, layer TEXT, layers TEXT, suspect TEXT, from_m REAL, to_m REAL,
    change_percent REAL, sigma_percent REAL, errors REAL, since INTEGER, evidence TEXT, finding TEXT,
    baseline INTEGER, settings INTEGER,
    PRIMARY KEY (position_m, time, rank)
) WITHOUT ROWID;
CREATE INDEX findings_by_time ON findings (time);

-- Each position's detector. `learnt` is JSON, and `memory` packed arrays.
CREATE TABLE detectors (position_m REAL PRIMARY KEY, learnt TEXT NOT NULL, memory BLOB NOT NULL);
