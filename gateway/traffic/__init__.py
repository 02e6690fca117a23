"""Raw bytes for people: recording them, and finding them in a pasted log."""
