"""The delay from the source to the ears is followed over time here, for still takes and turns.

`segments.py` measures the sound near an expected delay. `drift.py` fits a line to that, and
`tracker.py` a curve for each ear. Where the delay may be far from the expected one, as after a jump
or in a turn, `course.py` first seeks it over a wide range.
"""
