"""Watches each cell's resistance, and records the facts at full and empty. It is experimental.

Theory of operation. When the current changes, each cell's voltage moves by its resistance times
that change. The figure includes the cell's joints, since they lie between the sense wires.

1. `steps.py` finds the changes of load that can be trusted, and measures the cells by each.
2. `resistance.py` averages steps into blocks, and compares each cell with its own first blocks.
   It judges only a cell's excess over the median, since the median moves with the temperature.
3. `ends.py` records which cell came first at each full and empty, and the Ah counted between.
4. `analysis.py` joins these three for one pack. It knows no clock, no disk and no output, so the
   benchmark runs it on logs.
5. `monitor.py` is the pipeline's stage, and `monitors.py` keeps the records in the state file.

docs/guides/cells.md has the method and its limits.
"""
