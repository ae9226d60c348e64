-- What a hammer survey's picks and layers came from. `recipe` is JSON. `sums` are its correlations and `model` its
-- inverted ground (both packed arrays); `model` is NULL if the site file had no layers.
CREATE TABLE surveys (
    position_m REAL NOT NULL, time INTEGER NOT NULL, recipe TEXT NOT NULL, sums BLOB NOT NULL, model BLOB,
    UNIQUE (position_m, time)
);
