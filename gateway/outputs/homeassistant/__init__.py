"""Home Assistant: discovery, and state topics that are paced to spare its database."""
