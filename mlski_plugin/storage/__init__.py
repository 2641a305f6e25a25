"""The files that users keep: surrogates and checkpoints. Neither holds code or pickles."""
