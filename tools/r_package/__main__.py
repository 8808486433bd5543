"""Bring r_bridge/ up to date."""

from . import PACKAGE, stale_files

if __name__ == "__main__":
    for name, text in stale_files().items():
        if text is None:
            (PACKAGE / name).unlink()
        else:
            (PACKAGE / name).write_text(text, encoding="utf-8", newline="\n")
        print(f"{'removed' if text is None else 'wrote'} r_bridge/{name}")
