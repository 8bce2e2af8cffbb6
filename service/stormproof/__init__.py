"""stormproof: an ask/tell service for robust optimization."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from stormproof.embedded import optimize

__all__ = ["optimize"]


def __getattr__(name: str) -> Any:
    # The server takes a second to import, which `stormproof status` and `work` should not wait for.
    if name == "optimize":
        from stormproof.embedded import optimize

        return optimize
    raise AttributeError(f"module 'stormproof' has no attribute {name!r}")
