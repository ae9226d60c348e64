"""From measured changes to alerts on the ground. Start at `GroundDetector.step` in `detector.py`.

Each result is compared with the ground as it was at many earlier times (`past`), less what the year and the weather
predict (`expectation`), against what this site does by itself over such a time (`habits`). What stands out in depth
(`depth`) or along the line (`place`) is a finding, and one rule (`rule`) turns findings into alerts.
"""
