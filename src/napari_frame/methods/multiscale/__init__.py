"""The default method. `texture` composes its stages."""
