"""Puts simulated batteries where a real link can reach them: a pty or a loopback port."""
