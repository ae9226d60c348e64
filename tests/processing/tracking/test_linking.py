from processing.tracking.crossings import Crossing
from processing.tracking.linking import Track, continued_track

S = 10**9


def crossing(velocity_m_s, length_m=300, level_db=30):
    return Crossing(0, length_m / abs(velocity_m_s), velocity_m_s, level_db)


def track(*passed):
    """From (place, seconds, crossing) triples."""
    found = Track.starting(passed[0][0], passed[0][1] * S, passed[0][2])
    for at_m, time_s, one in passed[1:]:
        found = found.extended(at_m, time_s * S, one)
    return found


def test_a_train_is_known_again_beyond_a_gap_but_not_when_late_or_running_the_other_way():
    tracks = [(1, track((0, 0, crossing(50)), (100, 2, crossing(50))))]
    assert continued_track(tracks, 1100, 22 * S, crossing(50)) == 1
    assert continued_track(tracks, 1100, 120 * S, crossing(50)) is None
    assert continued_track(tracks, 1100, 22 * S, crossing(-50)) is None


def test_a_train_that_sets_off_again_keeps_its_track_although_a_car_fits_better():
    car = crossing(16, 50, 8)
    tracks = [(1, track((0, 0, crossing(25)), (100, 5, crossing(15)))), (2, track((100, 294, car), (180, 299, car)))]
    assert continued_track(tracks, 260, 304 * S, crossing(15)) == 1
    assert continued_track(tracks, 260, 304 * S, car) == 2


def test_a_faint_lorry_that_seems_long_does_not_lead_a_stopped_trains_track_astray():
    tracks = [(1, track((0, 0, crossing(20)), (100, 5, crossing(20))))]
    assert continued_track(tracks, 380, 19 * S, crossing(20, 250, 10)) is None
    assert continued_track(tracks, 380, 19 * S, crossing(20, 250, 20)) == 1


def test_a_train_that_sets_off_faintly_takes_up_its_own_track_once_it_is_loud():
    tracks = [(1, track((0, 0, crossing(25)), (100, 5, crossing(15)))), (2, track((100, 70, crossing(15, 280, 13))))]
    assert continued_track(tracks, 170, 74 * S, crossing(16, 250, 18)) == 1
