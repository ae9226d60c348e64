-- Change of the ground by frequency band and along the line, one set of rows for each stacked passage.

-- `frequency_hz` is the band's middle, and `wavelength_m` that of the baseline's strongest wave there.
CREATE TABLE bands (
    time INTEGER NOT NULL, position_m REAL NOT NULL, frequency_hz REAL NOT NULL, wavelength_m REAL,
    dvv_percent REAL, sigma_percent REAL, coherence REAL,
    significant INTEGER, corrected_percent REAL, corrected_sigma_percent REAL, baseline INTEGER, settings INTEGER,
    PRIMARY KEY (position_m, time, frequency_hz)
) WITHOUT ROWID;
CREATE INDEX bands_by_time ON bands (time);
