"""Resolve `${...}` for each curve, against the values that the curve itself has."""

from collections.abc import Iterable
from typing import Any

from omegaconf import DictConfig, ListConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from paim_torch.config.dotted import Flat, flatten, long_key, nest
from paim_torch.config.keys import KEY_DEFAULTS, RUN_KEYS
from paim_torch.config.lists.elements import split_at_index, with_element
from paim_torch.support.errors import InputError


class Interpolation:
    """Holds a composed config. `tree` is its plain form, in which values keep their `${...}`."""

    def __init__(self, config: DictConfig) -> None:
        self._config = config
        self.tree: dict[str, Any] = {}
        for key in map(str, config):
            if key in RUN_KEYS and key != "curves":  # no curve can change these
                value = config[key]
                self.tree[key] = list(value) if isinstance(value, ListConfig) else value
            elif key != "hydra":
                self.tree[key] = _unresolved(config, key, key == "curves")

    def resolve(self, values: Flat, scope: Flat, keys: Iterable[str] | None = None) -> Flat:
        """Return `values` with `keys` resolved, by default all. References look in `scope`."""
        pending = [key for key in (values if keys is None else keys) if _refers(values[key])]
        if not pending:
            return values
        settings = KEY_DEFAULTS | scope | values
        known = {k: v for k, v in settings.items() if not k.startswith("sweep.")}
        for key in list(known):
            name, path = split_at_index(key)
            if path and isinstance(known.get(name), list):
                known[name] = with_element(key, known[name], known.pop(key))
        tree = nest(known) | {"sweep": self.tree.get("sweep")}
        if "curves" in repr(known):  # a long list would be slow to copy for every curve
            tree["curves"] = self.tree.get("curves")
        # A sweep's own values are looked up under another name, since they may replace `sweep`.
        tree["_swept_"] = {str(k): values[key] for k, key in enumerate(pending) if key not in known}
        root = OmegaConf.create(tree)
        OmegaConf.copy_cache(self._config, root)  # so that ${now:...} is one time throughout
        resolved = dict(values)
        for number, key in enumerate(pending):
            place = long_key(key) if key in known else f"_swept_.{number}"
            try:
                value = OmegaConf.select(root, place)
                if isinstance(value, DictConfig | ListConfig):
                    value = OmegaConf.to_container(value, resolve=True)
            except OmegaConfBaseException as error:
                reason = str(error).splitlines()[0]
                raise InputError(f"{key}={values[key]} cannot be resolved: {reason}") from None
            del resolved[key]
            resolved |= flatten({key: value})
        return resolved


def over_itself(upper: Flat, lower: Flat) -> Flat:
    """Return `upper`, where a value that refers to its own key takes that from `lower`."""
    layer = dict(upper)
    for key in upper.keys() & lower.keys():
        reference = f"${{{key}}}"
        if upper[key] == reference:
            layer[key] = lower[key]
        elif isinstance(upper[key], str):
            layer[key] = upper[key].replace(reference, str(lower[key]))
    return layer


def _refers(value: Any) -> bool:
    return "${" in str(value)


def _unresolved(parent: Any, key: Any, is_structure: bool = False) -> Any:
    """Return `parent[key]` as plain values. Only a reference to a whole section is followed."""
    if OmegaConf.is_interpolation(parent, key) or OmegaConf.is_missing(parent, key):
        try:
            followed = is_structure or isinstance(parent[key], DictConfig)
        except OmegaConfBaseException:  # it may name a key that only a curve sets
            followed = False
        if not followed:
            written: Any = OmegaConf.to_container(parent)
            return written[key]
    node = parent[key]
    if isinstance(node, DictConfig):
        return {name: _unresolved(node, name) for name in node}
    if isinstance(node, ListConfig):
        return [_unresolved(node, index) for index in range(len(node))]
    return node
