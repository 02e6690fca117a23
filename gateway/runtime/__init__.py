"""What is the same for every family: polling, commands, energy and banks."""
