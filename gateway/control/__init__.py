"""Finding, reading and configuring batteries, apart from how the user asks for it."""
