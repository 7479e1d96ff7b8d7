"""This measures equipment from a take of it: the chain without a head, and headphones."""
