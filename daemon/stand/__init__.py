"""The test stand: its limits, its programs and the loop that runs them (docs/stand.md).

Begin at `states.py`, which has the state machine and its invariant, and then `stand.py`, which runs it.

- `requests.py` and `programs.py` say what the stand can be asked. `dry_run.py` checks a program against its limits.
- `motion_requests.py` and `unloading.py` turn a request into the plan of a `motion.py`.
- `moves.py`, `program_run.py` and `load_loop.py` move the axes.
- `sensors.py` reads the sensors. `guards.py` watches them during a motion, and `supervision.py` at rest.
- `events.py` makes the stand's records, and `status_view.py` its status.
"""
