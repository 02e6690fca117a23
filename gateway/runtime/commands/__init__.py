"""Queues, checks, carries out and confirms commands."""
