from conebin.storage.store import verify_store

__all__ = ["verify_store"]
