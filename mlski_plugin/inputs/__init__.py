"""Whatever users pass as ``dist``, as independent marginals and maps for the dependent ones."""
