"""Regression on covariates: bases, the propensity score, and the checks of overlap and fit."""
