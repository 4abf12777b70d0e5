"""Instruments' files, behind one interface."""
