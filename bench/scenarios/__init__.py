"""One scenario a file. Each has `run(folder, quick)`, which yields the rows of the table."""
