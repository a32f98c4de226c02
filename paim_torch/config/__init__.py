"""From files and overrides to a typed plan. Only this layer imports Hydra."""
