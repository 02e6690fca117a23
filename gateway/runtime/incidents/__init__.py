"""Records what a pack did before and after each alarm.

`recent.py` keeps the last readings, `recorder.py` decides when they become an incident, and
`summary.py` says in a sentence what they show.
"""
