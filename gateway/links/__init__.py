"""Links move bytes and know no battery."""
