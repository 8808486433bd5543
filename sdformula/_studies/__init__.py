"""The front doors: one call that composes the best of the methods on one fit."""
