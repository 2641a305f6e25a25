"""One input's nodes and cardinal functions: each is 1 at its own node, and 0 at the others of its level."""
