"""The papers' tables and applications, and studies of level, power and coverage."""
