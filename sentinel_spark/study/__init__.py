"""The study file and its code lists. Imports nothing heavy, so that validation is instant."""
