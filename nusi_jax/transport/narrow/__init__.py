"""The cascade through resonances of zero width, in closed form."""
