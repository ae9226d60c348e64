-- Vehicles that are followed along a fibre, and what is kept to say why a position yields what it does.

-- A vehicle that was heard at two positions or more. Its row is rewritten as it goes on.
CREATE TABLE trains (
    time INTEGER NOT NULL, id INTEGER PRIMARY KEY, kind TEXT NOT NULL, direction TEXT NOT NULL, speed_m_s REAL NOT NULL,
    length_m REAL NOT NULL, level_db REAL NOT NULL, from_m REAL NOT NULL, to_m REAL NOT NULL, until INTEGER NOT NULL,
    positions INTEGER NOT NULL, settings INTEGER
);
CREATE INDEX trains_by_time ON trains (time);

-- Vehicles that may still go on, with the fields of `processing.tracking.linking.Track`. An id is also the train's.
CREATE TABLE tracks (
    id INTEGER PRIMARY KEY AUTOINCREMENT, from_m REAL NOT NULL, first_ns INTEGER NOT NULL, to_m REAL NOT NULL,
    last_ns INTEGER NOT NULL, velocity_m_s REAL NOT NULL, positions INTEGER NOT NULL, speed_m_s REAL NOT NULL,
    length_m REAL NOT NULL, level_db REAL NOT NULL
);
CREATE INDEX tracks_by_time ON tracks (last_ns);

-- Weak passages that wait to be stacked together, with the fields of `processing.tracking.pool.Pool`.
CREATE TABLE pools (
    position_m REAL PRIMARY KEY, passages INTEGER NOT NULL, since_ns INTEGER, train_ns INTEGER, train_db REAL
) WITHOUT ROWID;
CREATE TABLE pool_sums (position_m REAL NOT NULL, half INTEGER NOT NULL, sums BLOB NOT NULL, UNIQUE (position_m, half));

-- The records and FK spectra of each position's last few passages (packed arrays).
CREATE TABLE passage_pictures (
    position_m REAL NOT NULL, time INTEGER NOT NULL, arrays BLOB NOT NULL, UNIQUE (position_m, time)
);
