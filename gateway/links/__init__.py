"""Links move bytes and know no battery. Each kind is imported only if it is used."""
