from richads.cli import run

if __name__ == "__main__":
    run()
