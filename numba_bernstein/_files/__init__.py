"""Meshes from files, and meshes with their fields to files and pictures."""
