import sys

if __name__ == "__main__":
    if not sys.flags.safe_path:
        del sys.path[0]  # the current folder, where a user's own numbers.py would replace Python's

    from richads.cli import run

    run()
