"""From measured changes to alerts on the ground. Start at `GroundDetector.step` in `detector.py`.

Each result is set beside the ground as it was at many earlier times (`past`, `review`), less what the year and the
weather predict (`expectation`), against what this site does by itself over such a time (`habits`). What stands out in
depth (`depth`, `softenings`) or along the line (`place`, `spots`) is a finding, and one rule (`rule`) turns findings
into alerts.
"""
