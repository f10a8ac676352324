"""Carries out a run: plans it, splits it into tasks, runs those on threads or a cluster, and stores them."""
