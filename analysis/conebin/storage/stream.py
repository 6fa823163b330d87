from conebin.storage.writing import save_blocks

__all__ = ["save_blocks"]
