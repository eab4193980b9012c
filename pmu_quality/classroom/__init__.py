"""Exercises for a course, and a mystery study for each student."""
