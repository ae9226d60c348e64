-- Change of the ground by frequency band and along the line, one set of rows for each stacked passage.

-- `frequency_hz` is the band's middle, and `wavelength_m` that of the baseline's strongest wave there.
CREATE TABLE bands (
    time INTEGER NOT NULL, position_m REAL NOT NULL, frequency_hz REAL NOT NULL, wavelength_m REAL,
    dvv_percent REAL, sigma_percent REAL, shared_sigma_percent REAL, coherence REAL,
    significant INTEGER, corrected_percent REAL, corrected_sigma_percent REAL, baseline INTEGER, settings INTEGER,
    PRIMARY KEY (position_m, time, frequency_hz)
) WITHOUT ROWID;
CREATE INDEX bands_by_time ON bands (time);

-- dv/v from place to place within a position. `along_m` is counted like `position_m`.
CREATE TABLE along_line (
    time INTEGER NOT NULL, position_m REAL NOT NULL, along_m REAL NOT NULL, dvv_percent REAL, sigma_percent REAL,
    baseline INTEGER, settings INTEGER,
    PRIMARY KEY (time, position_m, along_m)
) WITHOUT ROWID;

-- What the watches on a group of layers, a group of bands, a soft spot and an unreadable change were given.
CREATE TABLE watches (
    time INTEGER NOT NULL, position_m REAL NOT NULL, subject TEXT NOT NULL, layers TEXT, suspect TEXT,
    from_m REAL, to_m REAL, change_percent REAL, sigma_percent REAL, significant INTEGER, held TEXT, finding TEXT,
    baseline INTEGER, settings INTEGER,
    PRIMARY KEY (position_m, time, subject)
) WITHOUT ROWID;
CREATE INDEX watches_by_time ON watches (time);
